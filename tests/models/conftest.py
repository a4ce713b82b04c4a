import pytest

from fbenumba._regression import steps

COMPILED = None, "squared", "logistic", "multitask", "multinomial"


@pytest.fixture(autouse=True)
def spare_the_compiler(monkeypatch):
    """Interpret the loop for groups under most losses: each pair would compile for ten seconds."""
    build = steps.Sweep._build

    def spare(self, *arguments):
        model = self.variables.model
        with monkeypatch.context() as patch:
            if model.groups is not None and model.family.name not in COMPILED:
                patch.setattr(steps, "compilable", lambda f: False)
            build(self, *arguments)

    monkeypatch.setattr(steps.Sweep, "_build", spare)
