import torch

from stove_pl.runtime.compiling import compiled


def test_without_a_compiler_the_module_runs_as_it_is(monkeypatch, caplog):
    def fail(*arguments):
        raise RuntimeError("no C++ compiler")

    monkeypatch.setattr(torch, "compile", lambda *arguments, **options: fail)
    module, x = torch.nn.Linear(2, 2), torch.ones(2)
    expected = module(x)
    with compiled(module):
        assert all(torch.equal(module(x), expected) for _ in range(2))
    assert caplog.text.count("no C++ compiler") == 1
    assert "forward" not in vars(module)
