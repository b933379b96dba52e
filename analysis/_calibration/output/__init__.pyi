from .receiver import receiver_model as receiver_model
