"""Optuna's studies."""

import optuna
from story import FILE, PEOPLE, tell

optuna.logging.set_verbosity(optuna.logging.ERROR)


def study(name: str) -> optuna.Study:
    return optuna.create_study(study_name=name, storage=f"sqlite:///{FILE}", load_if_exists=True)


def run(name: str, who: str) -> None:
    def objective(trial: optuna.Trial) -> float:
        trial.set_user_attr("who", who)
        return trial.suggest_float("x", 0, 1) ** 2

    study(name).optimize(objective, n_trials=2)


def has_trials(name: str, people: list[str]) -> bool:
    trials = study(name).trials
    are_whole = all(trial.value == trial.params["x"] ** 2 and trial.number == at for at, trial in enumerate(trials))
    return are_whole and sorted(trial.user_attrs["who"] for trial in trials) == sorted(2 * people)


tell(lambda: run("shared", "first"), {
    "one_study": (lambda who: run("shared", who), lambda: has_trials("shared", ["first", *PEOPLE])),
    "own_studies": (lambda who: run(who, who), lambda: all(has_trials(who, [who]) for who in PEOPLE)),
    "one_new_study": (lambda who: run("new", who), lambda: has_trials("new", PEOPLE)),
})
