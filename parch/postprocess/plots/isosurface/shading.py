"""The image of a solid: lit from the viewer's upper left, darker in hollows, with smooth edges."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from parch.postprocess.plots.isosurface.rays import Camera, Hits, Solid

LIGHT = np.array([-0.36, 0.6, 0.7144])  # a unit vector in the camera's frame
AMBIENT, GLOSS, SHININESS = 0.16, 0.25, 40  # parameters of the Blinn-Phong reflection model
FACE_AMBIENT = 0.3  # the ambient light on the cut faces, which are matt and never shadowed
ATTENUATION_LENGTH, DIMMEST = (
    2.2,
    0.3,
)  # light decays exponentially with depth, over this many mean chords, towards this floor
OCCLUSION = 0.85  # the fraction of the light that is lost in a closed hollow
GAMMA = 2.2  # light adds up in linear values, and a screen shows their 1/GAMMA-th power
RAYS_AT_ONCE = 2**15
EDGE_CONTRAST = 0.06  # neighbouring pixels that differ by more are antialiased with extra rays
SUBPIXELS = np.array([[-3, -1], [1, -3], [3, 1], [-1, 3]]) / 8  # rotated-grid offsets, in pixels


def outline(sides: np.ndarray, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
    """The lower left and upper right corners of the rectangle around the projected box."""
    corners = (np.array(list(product((0, 1), repeat=3))) * sides) @ camera.frame[:2].T
    return corners.min(axis=0), corners.max(axis=0)


@dataclass(frozen=True)
class Scene:
    """A solid with its camera and its RGB colours."""

    solid: Solid
    camera: Camera
    surface_colour: np.ndarray
    face_colour: np.ndarray  # where the box cuts the solid

    def image(self, pixels: int) -> np.ndarray:
        """An RGBA image of the `outline`, bottom row first, with `pixels` along its longer side."""
        low, high = outline(self.solid.sides, self.camera)
        counts = np.ceil(pixels * (high - low) / (high - low).max()).astype(int)
        pixel = (high - low) / counts
        centres = low + pixel * (np.stack(np.meshgrid(*map(np.arange, counts)), axis=-1) + 0.5)
        image = self._seen_at(centres.reshape(-1, 2)).reshape(*counts[::-1], 4)
        edges = _edges(image)
        for offset in SUBPIXELS:
            image[edges] += self._seen_at(centres[edges] + offset * pixel)
        image[edges] /= len(SUBPIXELS) + 1
        image[..., :3] /= image[..., 3:].clip(1e-6)  # the empty background has no colour
        return (255 * image.clip(0, 1)).round().astype(np.uint8)

    def _seen_at(self, positions: np.ndarray) -> np.ndarray:
        """The RGBA colour at each position on the screen. A ray that misses is transparent."""
        frame, colours = self.camera.frame, np.zeros((len(positions), 4), np.float32)
        for first in range(0, len(positions), RAYS_AT_ONCE):
            origins = frame[:2].T @ positions[first : first + RAYS_AT_ONCE].T
            hits = self.solid.cast(origins, -frame[2])
            colours[first + hits.rays, :3], colours[first + hits.rays, 3] = self._shade(hits), 1
        return colours

    def _shade(self, hits: Hits) -> np.ndarray:
        """The RGB colour of each hit: Blinn-Phong shading, dimmed by depth and by occlusion."""
        light = LIGHT @ self.camera.frame
        halfway = (light + self.camera.frame[2]) / np.linalg.norm(light + self.camera.frame[2])
        facing = (light @ hits.normals).clip(0)[:, None]
        gloss = GLOSS * (halfway @ hits.normals).clip(0)[:, None] ** SHININESS
        surface = self.surface_colour**GAMMA * (AMBIENT + (1 - AMBIENT) * facing) + gloss
        reached = DIMMEST + (1 - DIMMEST) * np.exp(
            -hits.depths / (ATTENUATION_LENGTH * self.solid.mean_chord)
        )
        reached = reached * (1 - OCCLUSION * self.solid.occlusion(hits.points, hits.normals))
        surface *= reached[:, None]
        face = self.face_colour**GAMMA * (FACE_AMBIENT + (1 - FACE_AMBIENT) * facing)
        return np.where(hits.depths[:, None] > 0, surface, face).clip(0, 1) ** (1 / GAMMA)


def _edges(image: np.ndarray) -> np.ndarray:
    """The mask of the pixels that differ from a neighbour by more than EDGE_CONTRAST."""
    edges = np.zeros(image.shape[:2], bool)
    for flags, values in ((edges, image), (edges.T, image.swapaxes(0, 1))):
        jumps = np.abs(np.diff(values, axis=0)).max(axis=-1) > EDGE_CONTRAST
        flags[1:] |= jumps
        flags[:-1] |= jumps
    return edges
