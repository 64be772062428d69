"""The ray caster and the shading, against the geometry of a ball."""

import numpy as np
import pytest

from parch.postprocess.plots.isosurface import shading
from parch.postprocess.plots.isosurface.rays import Camera, Solid
from parch.postprocess.plots.isosurface.shading import Scene, outline

SIDES, CENTRE, RADIUS = np.array([1.0, 0.6, 0.75]), np.array([0.62, 0.28, 0.45]), 0.2
CAMERAS = [Camera(), Camera(130, -40), Camera(-90, 0), Camera(0, 90)]
RED, BLUE = np.eye(3)[[0, 2]]


def solid(function, shape=(60, 30, 56)):
    """With unequal spacings."""
    points = np.stack(np.meshgrid(*map(np.linspace, [0] * 3, SIDES, shape), indexing="ij"), -1)
    return Solid(function(points).astype(np.float32), SIDES)


def balls(points, *centres, radius=RADIUS):
    distances = [np.linalg.norm(points - centre, axis=-1) for centre in centres]
    return np.tanh((radius - np.min(distances, axis=0)) / 0.028)


@pytest.fixture(scope="module")
def ball():
    return solid(lambda points: balls(points, CENTRE))


def pixel_centres(image, camera):
    low, high = outline(SIDES, camera)
    counts = np.array(image.shape[1::-1])
    return low + (np.stack(np.meshgrid(*map(np.arange, counts)), -1) + 0.5) * (high - low) / counts


def test_the_camera_is_right_handed_with_z_up():
    np.testing.assert_allclose(Camera(-90, 0).frame, [[1, 0, 0], [0, 0, 1], [0, -1, 0]], atol=1e-15)
    np.testing.assert_allclose(Camera(-90, 90).frame, np.eye(3), atol=1e-15)


@pytest.mark.parametrize("camera", CAMERAS, ids=str)
def test_rays_meet_a_ball_where_geometry_says(ball, camera):
    offsets = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 4000))
    away = np.hypot(*offsets)
    hits = ball.cast(CENTRE[:, None] + camera.frame[:2].T @ offsets, -camera.frame[2])
    met = np.isin(np.arange(4000), hits.rays)
    assert (met == (away < RADIUS))[np.abs(away - RADIUS) > 1e-3].all()
    outward = (hits.points - CENTRE[:, None]) / RADIUS
    np.testing.assert_allclose(np.linalg.norm(outward, axis=0), 1, atol=2e-3)
    np.testing.assert_allclose(hits.normals, outward, atol=0.02)
    assert (camera.frame[2] @ outward > -0.05).all()  # on the near side


def test_no_small_droplet_is_skipped_with_the_empty_space():
    centres = np.random.default_rng(1).uniform(0.1, 0.9, (12, 3)) * SIDES
    droplets = solid(lambda points: balls(points, *centres, radius=0.025), (100, 60, 75))
    for camera in CAMERAS:
        hits = droplets.cast(centres.T, -camera.frame[2])
        assert len(hits.rays) == 12
        assert (camera.frame[2] @ (hits.points - centres.T) > 0.02).all()


def test_a_ball_has_its_silhouette_with_smooth_edges_and_lamberts_shading(ball, monkeypatch):
    for name, value in {"GLOSS": 0, "DIMMEST": 1, "OCCLUSION": 0}.items():
        monkeypatch.setattr(shading, name, value)
    camera = Camera()
    image = Scene(ball, camera, RED, BLUE).image(200) / 255
    centres = pixel_centres(image, camera)
    across, pixel = (centres - camera.frame[:2] @ CENTRE) / RADIUS, centres[1, 1] - centres[0, 0]
    away, cover = np.linalg.norm(across, axis=-1), image[..., 3]
    assert cover.sum() * pixel.prod() == pytest.approx(np.pi * RADIUS**2, rel=3e-3)
    exact_cover = ((1 - away) * RADIUS / pixel.mean() + 0.5).clip(0, 1)
    assert np.abs(cover - exact_cover).max() < 0.3  # it is 0.5 with one ray to a pixel
    inner = away < 0.9
    normals = np.column_stack([across[inner], np.sqrt(1 - away[inner] ** 2)])
    light = shading.AMBIENT + (1 - shading.AMBIENT) * (normals @ shading.LIGHT).clip(0)
    np.testing.assert_allclose(image[inner, 0] ** shading.GAMMA, light, atol=0.02)
    assert not image[..., 2].any()


def test_a_cut_face_has_its_own_colour_and_hides_what_is_behind_it():
    on_the_wall, behind, camera = [0.3, 0, 0.4], [0.45, 0.38, 0.4], Camera(-90, 0)
    cut = solid(lambda points: balls(points, on_the_wall, behind, radius=0.15))
    image = Scene(cut, camera, RED, BLUE).image(100)
    first, second = (
        np.linalg.norm(pixel_centres(image, camera) - [x, z], axis=-1)
        for x, _, z in (on_the_wall, behind)
    )
    assert np.ptp(image[first < 0.14], axis=0).max() == 0
    assert (image[first < 0.14, :3].argmax(axis=-1) == 2).all()
    assert (image[(first > 0.16) & (second < 0.14), :3].argmax(axis=-1) == 0).all()


def test_a_deeper_ball_is_darker():
    camera = Camera(-90, 0)
    pair = solid(lambda points: balls(points, [0.25, 0.15, 0.4], [0.75, 0.45, 0.4], radius=0.12))
    near, far = np.split(Scene(pair, camera, RED, BLUE).image(100)[..., 0].astype(int), 2, axis=1)
    assert 0.6 * near.sum() < far.sum() < 0.9 * near.sum()
