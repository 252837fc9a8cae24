import json
import pickle
import shutil
import subprocess
from dataclasses import dataclass

import pytest

from gibbsgraph.cli import main
from gibbsgraph.codegen.memory import Routine
from gibbsgraph.errors import UnknownNameError
from gibbsgraph.inspection.describe import describe
from gibbsgraph.inspection.explanation import Explanation
from gibbsgraph.inspection.outline import outline
from gibbsgraph.running.chain import compile_routine
from gibbsgraph.schedule.updates import Schedule, Update
from tests.inspection import samples

TAU = """\
tau
  blanket      y, mu
  terms        tau ~ dgamma(r = 2, lambda = 1)
               y[i] ~ dnorm(mu = mu, tau = tau) for i = 1..N
  rule         gamma-precision
  conditional  tau | . ~ Gamma(shape = 2 + N/2, rate = 1 + sum_i (y[i] - mu)^2 / 2)
  where        i = 1..N, N = 5
  update       direct: an exact draw from this conditional"""


def test_one_node_and_the_whole_model():
    model = samples.normal_data()
    whole = model.explain(optimize=False, scan="random")
    assert model.explain("tau", optimize=False) == TAU
    assert TAU in whole
    assert whole.endswith("Sweep (random scan)\n  1. mu: direct\n  2. tau: direct")
    assert pickle.loads(pickle.dumps(whole)).latex() == whole.latex()
    with pytest.raises(UnknownNameError, match="Did you mean 'tau'"):
        model.explain("Tau")


def test_the_conditional_stays_whatever_runs():
    text = samples.normal_data().explain("tau", updates={"tau": "slice"})
    assert "Gamma(shape = 2 + N/2" in text
    assert "update       slice: it was asked for" in text


def test_a_node_that_is_not_conjugate_gets_a_hint():
    text = samples.awkward().explain(samples.AWKWARD, optimize=False)
    assert "rule         none: the term log(1 + " in text
    assert "hint         a Gamma prior on the precision" in text


def test_any_kind_of_update_is_shown():
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Novel(Update):
        kind = "novel"
        nodes = ("mu", "tau")
        details = ("It does a new thing.",)

    joint = samples.normal_data()._joint()
    schedule = Schedule(joint, [Novel(why="it is quick")], warnings=["Take care."])
    text = Explanation(outline(describe(joint, schedule)))
    assert "novel, together with tau: it is quick\n               It does a new thing." in text
    assert text.endswith("1. mu, tau: novel\n\nWarnings\n   Take care.")


@pytest.mark.parametrize("make", samples.MODELS)
def test_a_description_is_plain_data(make):
    model = make()
    description = describe(model._joint(), model._schedule())
    assert json.loads(json.dumps(description, allow_nan=False)) == description


def test_explaining_compiles_nothing(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("explain compiled something")

    monkeypatch.setattr("gibbsgraph.native.cache._address", refuse)
    assert "Dirichlet" in samples.bugs_mixture().explain()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
def test_the_latex_compiles(tmp_path):
    models = [make() for make in samples.MODELS]
    others = [model.explain(optimize=False).latex(standalone=False) for model in models[1:]]
    others.append(f"${samples.bugs_walk().conditional('x').latex()}$")
    others.append(f"${samples.awkward().conditional('x').latex()}$")
    end = r"\end{document}"
    document = models[0].explain().latex().replace(end, "\n".join([*others, end]))
    assert r"\input" not in document
    (tmp_path / "all.tex").write_text(document, "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]


def test_a_notebook_gets_mathematics_and_names_stay_text():
    page = samples.awkward().explain()._repr_html_()
    assert "<mfrac>" in page
    assert "&lt;script&gt;" in page
    assert "<script" not in page


def test_the_source_has_the_same_conditional():
    source = samples.normal_data().compile(optimize=False).source
    assert "# tau | . ~ Gamma(shape = 2 + N/2, rate = 1 + sum_i (y[i] - mu)^2 / 2)" in source


def test_comments_do_not_change_a_modules_place_in_the_cache():
    def address(comment, result):
        body = f"@update\ndef step(frame):\n    # {comment}\n    return {result}\n"
        return compile_routine(Routine("step", (), (), body, (), ()))

    assert address("t < 9", 1) == address("t < 99", 1) != address("t < 9", 2)


def test_the_command(tmp_path, capsys):
    (tmp_path / "coin.bug").write_text("model { p ~ dbeta(1, 1)\n y ~ dbin(p, 10) }")
    (tmp_path / "coin.json").write_text('{"y": 3}')
    arguments = ["explain", str(tmp_path / "coin.bug"), "--data", str(tmp_path / "coin.json")]
    assert main(arguments) == 0
    plain = capsys.readouterr().out
    assert "p | . ~ Beta(a = 1 + y, b = 11 - y)" in plain
    assert "def update_p" not in plain
    assert main([*arguments, "--source"]) == 0
    assert "def update_p" in capsys.readouterr().out
