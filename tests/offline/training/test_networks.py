"""The torch modules: their losses, and that the engine's kernels compute what they do."""

from dataclasses import replace

import numpy as np
import pytest

from gapwatch.errors import InputError
from gapwatch.networks import autoencoder, bilstm, memory_net
from gapwatch.networks.file import ModelFile
from tests import needs
from tests.networks.models import dataset, related

torch = needs.module("torch")

from gapwatch.offline.training import autoencoder as autoencoder_training  # noqa: E402
from gapwatch.offline.training import bilstm as bilstm_training  # noqa: E402
from gapwatch.offline.training import memory_net as memory_training  # noqa: E402
from gapwatch.offline.training.session import train  # noqa: E402
from gapwatch.offline.training.windows import holes  # noqa: E402

DATA = dataset(related(600))


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape).astype(np.float32)


def exported(module, design, recipe, **arrays):
    """Give the module random weights, and pass them through a file."""
    torch.manual_seed(0)
    for weights in module.parameters():
        torch.nn.init.normal_(weights, std=0.3)
    return ModelFile.parse("m", DATA.file("any", design, recipe, module.arrays() | arrays).dump())


@pytest.mark.parametrize(
    ("layers", "relu", "units"), [(1, False, 100), (2, True, 7), (3, False, 9)]
)
def test_the_bilstm_matches_torch(layers, relu, units):
    recipe = bilstm_training.Recipe(layers=layers, relu=relu, units=units)
    module = bilstm_training.Module(recipe)
    weights = bilstm.Weights.read(exported(module, bilstm.Design, recipe))
    window = 50.0 + 4 * noise(25).astype(float)
    window[[0, 7, 8, 24]] = np.nan
    inputs, level = bilstm.encode(window, 3.0)
    np.testing.assert_array_equal(inputs[[0, 7, 8, 24]], [[0, 1]] * 4)
    theirs = module(torch.tensor(inputs[None]))[0].detach()
    np.testing.assert_allclose(
        (bilstm.estimate(window, 3.0, weights) - level) / 3, theirs, atol=1e-3
    )


@pytest.mark.parametrize("form", ["dense", "conv"])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_autoencoder_matches_torch(form, channels):
    recipe = autoencoder_training.Recipe(form=form, window=12, units=5)
    module = autoencoder_training.Module(recipe, channels)
    file = exported(module, autoencoder.Design, recipe, adrift=np.zeros(channels, bool))
    windows = noise(6, 12, channels)
    rebuilt, code = module(torch.tensor(windows))
    assert code.shape[-1] == recipe.bottleneck
    mine = autoencoder.Network(file, channels).reconstruct(windows)
    np.testing.assert_allclose(mine, rebuilt.detach(), atol=1e-4)


@pytest.mark.parametrize(("strategy", "reach"), [("direct", 5), ("joint", 5), ("iterated", 1)])
def test_the_memory_net_matches_torch(strategy, reach):
    recipe = memory_training.Recipe(strategy=strategy, horizon=5, memory={"lags": 7, "svd": 3})
    module = memory_training.Module(recipe, noise(7, 3))
    weights = memory_net.Weights.read(exported(module, memory_net.Design, recipe))
    mine = memory_net.estimate(noise(7), weights)
    assert mine.shape == (reach,)
    np.testing.assert_allclose(mine, module(torch.tensor(noise(1, 7)))[0].detach(), atol=1e-4)


def test_the_bilstm_loss_adds_alpha_times_the_error_on_hidden_cells_only():
    module = bilstm_training.Module(bilstm_training.Recipe(window=4, units=3, alpha=0.25))
    truth, hidden = np.array([[np.nan, 1, 2, 3, 5]]), np.array([[True, True, False, False]])
    arrays = [torch.tensor(a).float() for a in bilstm_training.hidden_examples(truth, hidden)]
    said = module(arrays[0])[0].detach() + 3  # measured from the newest value
    wanted = (said[4] - 5) ** 2 + 0.25 * (said[1] - 1) ** 2
    assert module.loss(*arrays).item() == pytest.approx(wanted.item(), rel=1e-5)


def test_the_autoencoder_loss_masks_what_is_missing_and_charges_for_the_code():
    module = autoencoder_training.Module(autoencoder_training.Recipe(window=4, sparsity=0.1), 1)
    inputs, seen = torch.tensor(noise(2, 4, 1)), torch.tensor([[[1], [0], [1], [1]]] * 2)
    rebuilt, code = module(inputs)
    loss = module.loss(inputs, rebuilt + 9 * (1 - seen), seen)
    assert loss.item() == pytest.approx(0.1 * code.abs().mean().item())


@pytest.mark.parametrize("share", [0, 0.02, 0.3])
def test_training_hides_about_the_share_asked_for(share):
    assert holes(20_000, 25, share, np.random.default_rng(0)).mean() == pytest.approx(
        share, rel=0.1
    )


QUICK = {
    "autoencoder": {"epochs": 1},
    "bilstm": {"epochs": 1, "units": 4, "window": 6},
    "memory-net": {"epochs": 1, "memory": {"lags": 8, "traces": [0.9], "svd": 4}},
}


@pytest.mark.parametrize("name", QUICK)
def test_a_model_follows_from_its_seed_and_knows_nothing_of_the_test_part(name):
    values = related(600)
    values[DATA.test] *= -3
    first = train(name, DATA, QUICK[name]).dump()
    assert train(name, dataset(values), QUICK[name]).dump() == first
    assert train(name, DATA, QUICK[name], seed=1).dump() != first


def test_training_stops_early_when_there_is_nothing_to_learn(capsys):
    train("memory-net", dataset(np.ones((200, 1))), {"epochs": 50, "patience": 2})
    assert "Kept the weights of epoch 1 of 3" in capsys.readouterr().err


def test_only_the_shape_of_a_drifting_member_is_judged():
    values = noise(600, 2).astype(float) + np.outer(np.arange(600), [0, 0.05])
    file = train("autoencoder", dataset(values, "g"), {"epochs": 1})
    assert file.arrays["adrift"].tolist() == [False, True]


def test_the_second_stage_is_fitted_to_each_group_unless_refused(monkeypatch):
    monkeypatch.setattr("gapwatch.offline.training.peers._CELLS", 0)
    values = related(600)
    values[:, 1] = 50 + noise(600)
    file = train("bilstm", dataset(values, "g"), QUICK["bilstm"])
    assert file.arrays["peers.0"][0, :3].tolist() == [2, 1, -1]
    related_peer, noisy_peer = np.abs(file.arrays["refinement.0"][0, -1, 1:3])
    assert related_peer > 3 * noisy_peer
    assert not train(
        "bilstm", dataset(values, "g"), QUICK["bilstm"] | {"refine": False}
    ).header.groups


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (replace(DATA, groups={"g": ["s0", "s1"]}), "group 'g' and other sensors"),
        (dataset(noise(100, 65).astype(float), "g"), "more than the 65,536 inputs"),
    ],
)
def test_an_autoencoder_learns_one_group_of_a_bounded_size(data, message):
    with pytest.raises(InputError, match=message):
        train("autoencoder", data, {"window": 1024})
