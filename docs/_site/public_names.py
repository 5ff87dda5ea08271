"""A Sphinx extension that keeps the package's inner names out of the reference."""

from sphinx.domains.python import PythonDomain

PUBLIC = {"tsbhb_pymc", "tsbhb_pymc.plots", "tsbhb_pymc.datasets"}


def _by_public_name(directive):
    class Public(directive):
        def run(self):
            self.options.pop("canonical", None)
            # A class that is only ever returned has no public module, so it goes by its bare name.
            if self.options.get("module") not in PUBLIC:
                self.options["module"] = ""
            return super().run()

    return Public


def _plain_defaults(app, what, name, thing, options, signature, returns):
    return signature and signature.replace("<factory>", "{}"), returns


def setup(app):
    for kind in ("class", "exception", "function", "method", "property", "attribute"):
        directive = _by_public_name(PythonDomain.directives[kind])
        app.add_directive_to_domain("py", kind, directive, override=True)
    app.connect("autodoc-process-signature", _plain_defaults)
    return {"parallel_read_safe": True}
