"""Every public name explains itself, in help() and in the manual's reference."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import surrel as sr
from surrel.results.base import _KINDS
from surrel.study.study import METHODS
from surrel.surrogates.base import Surrogate

REFERENCE = "".join(
    page.read_text(encoding="utf-8") for page in sorted(Path(__file__).parents[1].glob("docs/reference/*.md"))
)
LISTED = {
    name: members.split(", ") if members else []
    for name, members in re.findall(
        r"^::: (\S+)\n(?:    options:\n      members: \[(.*)\])?", REFERENCE, re.M
    )
}
MEMBERS = [f"{name}.{member}" for name, members in LISTED.items() for member in members]


def sections(thing):
    """The text under each NumPy heading."""
    text = inspect.cleandoc(thing.__doc__) if inspect.isclass(thing) else inspect.getdoc(thing)
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The first line of each entry that has a description, by each of its names."""
    found = re.findall(r"^(\S.*)\n    \S", section, re.M)
    return {name.strip("* "): line for line in found for name in line.partition(" : ")[0].split(",")}


def assert_parameters_are_explained(thing):
    has_own = not inspect.isclass(thing) or inspect.isfunction(thing.__init__)
    parameters = inspect.signature(thing).parameters.values() if has_own else []
    parameters = [parameter for parameter in parameters if parameter.name != "self"]
    explained = entries(sections(thing).get("Parameters", ""))
    assert list(explained) == [parameter.name for parameter in parameters]
    for parameter in parameters:
        default, line = parameter.default, explained[parameter.name]
        if isinstance(default, bool | int | str) and default != "":
            assert f"default {default!r}".replace("'", '"') in line


@pytest.mark.parametrize("name", sr.__all__)
def test_every_public_name_has_its_sections(name):
    thing = getattr(sr, name)
    found = sections(thing)
    assert_parameters_are_explained(thing)
    assert entries(found.get("Returns") or found["Attributes"])
    assert re.search(rf"^(>>>|\.\.\.) .*\bsr\.{name}\b|^surrel\.errors\.{name}:", found["Examples"], re.M)
    if name in METHODS or (inspect.isclass(thing) and issubclass(thing, Surrogate)):
        assert found["References"].strip()
    assert f"surrel.{name}" in LISTED


@pytest.mark.parametrize("path", MEMBERS)
def test_every_member_in_the_reference_has_its_sections(path):
    member = pkgutil.resolve_name(path)
    assert_parameters_are_explained(member)
    assert inspect.signature(member).return_annotation is None or entries(sections(member)["Returns"])


@pytest.mark.parametrize("kind", _KINDS.values(), ids=lambda kind: kind.__name__)
def test_every_result_explains_its_fields(kind):
    stored = [
        name for name in kind.__annotations__ if not kind.__dataclass_fields__[name].metadata.get("live")
    ]
    assert set(stored) - set(entries(sections(kind)["Attributes"])) == set()
    assert f"{kind.__module__}.{kind.__name__}" in LISTED


@pytest.mark.parametrize("name", [name for name in METHODS if name != "update"])
def test_every_method_shows_the_shared_options(name):
    method, shared = (
        getattr(sr, name),
        list(inspect.signature(sr.failure_probability).parameters.values())[1:],
    )
    assert list(inspect.signature(method).parameters.values())[-len(shared) :] == shared
    assert "95% interval" in sections(method)["Parameters"].partition("\ntol : ")[2].partition("max_calls")[0]


def test_editors_see_the_same_names():
    stub = Path(sr.__file__).with_suffix(".pyi").read_text(encoding="utf-8")
    assert sorted(re.findall(r'^    "(\w+)",$', stub, re.M)) == sorted(sr.__all__)
