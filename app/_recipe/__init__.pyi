from .reader import RecipeFile as RecipeFile, load_recipe as load_recipe
from .run import run_recipe as run_recipe, start_simulator as start_simulator
from .verdict import RunResult as RunResult
from .writer import save_recipe as save_recipe
