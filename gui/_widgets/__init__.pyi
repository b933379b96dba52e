from .context import Changes as Changes, Context as Context
from .controls import (
    GAP as GAP,
    Card as Card,
    Choice as Choice,
    QuantityEdit as QuantityEdit,
    SettingFields as SettingFields,
    button as button,
    check_box as check_box,
    column as column,
    em as em,
    form as form,
    label as label,
    panel as panel,
    row as row,
    say as say,
    scaled_font as scaled_font,
    scrolled as scrolled,
    section as section,
    set_role as set_role,
    splitter as splitter,
    text_field as text_field,
    tip as tip,
    warn as warn,
)
from .dialogs import Dialogs as Dialogs, message_box as message_box
from .fitted import FittedLine as FittedLine, TableView as TableView
from .preferences import Preferences as Preferences
from .text import (
    METHOD_NAMES as METHOD_NAMES,
    NOTHING as NOTHING,
    TIME as TIME,
    DelayScale as DelayScale,
    calibration_name as calibration_name,
    counted as counted,
    delay_label as delay_label,
    range_scale as range_scale,
    sentence as sentence,
)
from .theme import (
    THEMES as THEMES,
    Ink as Ink,
    Shape as Shape,
    Theme as Theme,
    apply_theme as apply_theme,
    icon as icon,
)
