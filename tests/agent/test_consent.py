"""The config decides what an offer may show, whatever a call asks for."""

import shutil

import pytest

from gridseam.core.setpoint import Setpoint
from gridseam.protocol.exchange import ACKNOWLEDGEMENT_KEYS
from gridseam.protocol.submission import Submission
from tests.agent.stub import BUS, NAME, TOKEN, instruction
from tests.support.agent import until

READS_ALL = {"forms": ["vertices", "factored"], "reads": list(Submission.model_fields)}


def upload(stub, number=1, **call):
    stub.calls.clear()
    stub.call(number, **READS_ALL | call)
    return stub.wait("submission", number)


@pytest.mark.parametrize(
    ("form", "forms", "sent"),
    [
        (None, ["factored"], "vertices"),
        ("factored", ["vertices", "factored"], "factored"),
        ("factored", ["vertices"], "vertices"),
    ],
)
def test_a_factored_offer_needs_the_operators_consent_and_a_reader(site, stub, form, forms, sent):
    site.configure(form=form).start()
    assert upload(stub, forms=forms).offer.form == sent
    assert site.get("/v1/rounds/1")["offers"][0]["form"] == sent


def test_a_coordinator_that_names_no_keys_gets_none_that_are_new_and_no_bound(site, stub):
    site.configure(form="auto", price_blur=0.02).start()
    heard = upload(stub, forms=["vertices"], reads=[])
    assert "blurred" not in heard.json
    assert not heard.offer.exact
    assert stub.answer(instruction(1, [1.0], stub.now()))
    assert stub.wait("acknowledgement", 1).json == {"version": 1, "revision": 1, "accepted": True}


def test_no_call_and_no_restart_shows_more_of_a_price(site, stub):
    site.configure(price_blur=0.1).start()
    first = upload(stub)
    (left, low), (right, high) = sorted(first.offer.periods[0].projection.vertices.tolist())[:2]
    assert 1e-6 < abs((high - low) / (right - left) / 10 - 1) < 0.05
    focus = [Setpoint(exports_mw={BUS: [0.0]}, prices={BUS: [10.0]})]
    assert upload(stub, 2, tolerance=0, focus=focus).json["periods"] == first.json["periods"]
    site.stop()
    stub.token = TOKEN + "new"
    site.configure(stub.token, price_blur=0.1, operator_token=None).start()
    assert upload(stub, 3).text == first.text
    site.stop()
    shutil.rmtree(site.folder / f"{NAME}.state")
    site.start()
    assert upload(stub, 4).text != first.text, "the edges are a secret of that folder"


def test_a_secret_in_the_config_outlives_the_state_folder(site, stub):
    site.configure(price_blur=0.1, band_secret="b" * 32, operator_token=None).start()
    first = upload(stub)
    site.stop()
    shutil.rmtree(site.folder / f"{NAME}.state")
    site.start()
    assert upload(stub, 2).text == first.text


def test_bytes_that_were_made_under_a_wider_consent_are_not_posted_again(site, stub):
    stub.script = [503] * 1000
    site.configure(form="factored").start()
    assert upload(stub).offer.form == "factored"
    site.stop()
    count, stub.script = len(stub.heard), []
    site.configure().start()
    until(lambda: stub.calls[1].submitted)
    assert {heard.offer.form for heard in stub.heard[count:]} == {"vertices"}


@pytest.mark.parametrize("allowed", [True, False])
def test_the_acknowledgement_has_the_forgone_profit_if_the_operator_allows(site, stub, allowed):
    site.configure(send_forgone_profit=allowed).start()
    # At 30 a MWh the cheap unit would make 3 MW, and it makes 2.
    assert stub.answer(instruction(1, [0.0], stub.now(), offered_cost=20, reads=list(ACKNOWLEDGEMENT_KEYS)))
    assert stub.wait("acknowledgement", 1).json.get("forgone_profit") == (
        pytest.approx(20) if allowed else None
    )
