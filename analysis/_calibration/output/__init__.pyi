from .receiver import USUAL_EXCESS as USUAL_EXCESS, receiver_model as receiver_model
