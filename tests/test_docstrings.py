"""Every public name has a docstring in NumPy's style, whose example runs."""

import dataclasses
import doctest
import inspect
import re

import pytest

import jaxecg

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (jaxecg, jaxecg.device, jaxecg.dsp)
    for name in module.__all__
    if callable(getattr(module, name))
}
CLASSES = {name: own for name, own in PUBLIC.items() if inspect.isclass(own)}
METHODS = {
    f"{name}.{key}": method
    for name, own in CLASSES.items()
    for key, method in vars(own).items()
    if inspect.isfunction(method) and not key.startswith("_")
}


def sections(thing):
    _, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names in the entries that have a type and a description."""
    entries = re.findall(r"(?m)^(\w[\w, ]*) : .+\n    \S", section)
    return [name for names in entries for name in names.split(", ")]


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - CLASSES.keys()))
def test_a_function_describes_the_parameters_that_it_has(name):
    found = sections(PUBLIC[name])
    assert described(found["Parameters"]) == list(inspect.signature(PUBLIC[name]).parameters)


WITHOUT_FIELDS = {"jaxecg.JaxEcgError", "jaxecg.Table", "jaxecg.Variability"}


@pytest.mark.parametrize("name", sorted(CLASSES.keys() - WITHOUT_FIELDS))
def test_a_class_describes_its_fields(name):
    own = CLASSES[name]
    fields = getattr(own, "_fields", None) or [field.name for field in dataclasses.fields(own)]
    assert described(sections(own)["Attributes"]) == list(fields)


@pytest.mark.usefixtures("after_the_demo")
@pytest.mark.parametrize("name", sorted(PUBLIC | METHODS))
def test_the_example_gives_what_it_shows(name):
    text = sections((PUBLIC | METHODS)[name])["Examples"]
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert any(step.want for step in example.examples)
    report = []
    assert doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed == 0, report
