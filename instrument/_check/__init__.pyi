from .check import (
    CheckOptions as CheckOptions,
    TrialOutcome as TrialOutcome,
    check_scope as check_scope,
    notes_for_replay as notes_for_replay,
    replay_check as replay_check,
)
