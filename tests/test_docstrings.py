"""``help()`` on each public name gives NumPy's sections, and its examples run."""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import gridii

PUBLIC = {name: getattr(gridii, name) for name in gridii.__all__ if name != "__version__"}
FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isfunction(item)}
CLASSES = {name: item for name, item in PUBLIC.items() if inspect.isclass(item)}
MEMBERS = {
    f"{name}.{member}": item
    for name in ("Fit", "MarketFit", "Forecast", "Backtest", "Cube")
    for member, item in vars(CLASSES[name]).items()
    if not member.startswith("_") and (inspect.isfunction(item) or isinstance(item, property | cached_property))
    if item.__doc__ or name != "MarketFit" or not hasattr(gridii.Fit, member)  # whose text it inherits
}
METHODS = {name: item for name, item in MEMBERS.items() if inspect.isfunction(item)}
DRIVERS = {
    name: item for name, item in CLASSES.items() if issubclass(item, gridii.Driver) and item is not gridii.Driver
}
WITH_EXAMPLES = {name: item for name, item in (PUBLIC | MEMBERS).items() if ">>>" in (item.__doc__ or "")}


def sections(item):
    parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(item), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described_parameters(item):
    entries = re.findall(r"^([*\w][*\w, ]*?)(?: : .+)?\n    \S", sections(item).get("Parameters", ""), re.MULTILINE)
    return [name.strip("* ") for entry in entries for name in entry.split(",")]


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_a_docstring_opens_with_a_sentence(name):
    first_paragraph = ((PUBLIC | MEMBERS)[name].__doc__ or "").strip().partition("\n\n")[0]
    assert first_paragraph.endswith(".")
    assert "\n" not in first_paragraph


@pytest.mark.parametrize("name", FUNCTIONS | METHODS | DRIVERS)
def test_each_parameter_is_described(name):
    item = (FUNCTIONS | METHODS | DRIVERS)[name]
    parameters = [parameter for parameter in inspect.signature(item).parameters if parameter != "self"]
    assert described_parameters(item) == parameters


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_a_result_is_described(name):
    item = (FUNCTIONS | METHODS)[name]
    returns_nothing = inspect.signature(item).return_annotation is None
    assert ("Returns" in sections(item)) != returns_nothing


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_names_its_errors(name):
    assert "Error" in sections(FUNCTIONS[name])["Raises"]


@pytest.mark.filterwarnings("ignore::gridii.GridiiWarning")
@pytest.mark.parametrize("name", FUNCTIONS | METHODS | DRIVERS | WITH_EXAMPLES)
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = sections((PUBLIC | MEMBERS)[name])["Examples"]
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0
