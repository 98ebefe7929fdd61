import importlib

from steuerbox.cli.run import import_pages


def test_an_import_that_collides_with_another_thread_is_done_again(monkeypatch):
    collisions, imported = [SystemError("AST constructor recursion depth mismatch")], set()

    def import_module(name):
        if collisions:
            raise collisions.pop()
        imported.add(name)

    monkeypatch.setattr(importlib, "import_module", import_module)
    import_pages()
    assert imported == {"steuerbox.pages.app", "steuerbox_web.server"}
