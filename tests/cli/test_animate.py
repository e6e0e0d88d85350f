import numpy as np
from PIL import Image, ImageSequence

JUMP = ["--density", "gamma:shape=1.5,scale=0.5", "--alpha", 1.5, "--horizon", 0.008]


def front_in(frame):
    """The column of pixels with the most vermilion, in the left half."""
    pixels = np.asarray(frame.convert("RGB"), float)[:, : frame.width // 2]
    return (np.abs(pixels - [213, 94, 0]).sum(axis=2) < 90).sum(axis=0).argmax()


def test_the_film_follows_the_front_through_its_jump(command, tmp_path):
    answer = command("animate", *JUMP, "--frames", 6, "--output", tmp_path / "jump.gif")
    assert not answer.status, answer.err
    with Image.open(tmp_path / "jump.gif") as film:
        places = np.array([front_in(frame) for frame in ImageSequence.Iterator(film)])
    shares = (places - places[0]) / np.ptp(places)
    # The jump takes the front from a tenth of its way to nearly the end.
    assert (np.diff(places) >= 0).all() and ((shares > 0.2) & (shares < 0.9)).sum() >= 2


def test_a_name_that_is_no_gifs_is_refused(command):
    assert command("animate", *JUMP, "--output", "jump.mp4").refuses("jump.mp4", ".gif")
