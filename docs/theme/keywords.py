"""Show the keywords that a function really takes, where its source names only their groups."""

import inspect

import griffe


class SpelledOut(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        if not any("spells_out_keywords" in str(each.value) for each in func.decorators):
            return
        function = griffe.dynamic_import(func.path)
        func.docstring.value = inspect.getdoc(function)
        func.parameters = griffe.Parameters(
            *map(_parameter, inspect.signature(function).parameters.values())
        )


def _parameter(parameter):
    default = None if parameter.default is parameter.empty else repr(parameter.default)
    kind = griffe.ParameterKind[parameter.kind.name.lower()]
    return griffe.Parameter(parameter.name, kind=kind, default=default)
