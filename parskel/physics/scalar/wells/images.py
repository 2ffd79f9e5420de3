"""Mirror images of a line source in the walls of a patch, in coordinates in which K is isotropic."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.wells.line_source import Pieces
from parskel.physics.scalar.wells.screen import Screen, holders, unit

_FACE_RADIUS = {2: 1.75, 3: 2.9}  # in a face's own coordinates, which have unit variance
_SAME_WALL = 0.9  # the cosine between normals
_MOST_REFLECTIONS = 100
_IN_FULL = 8  # reflections in parallel mirrors
_PARALLEL = 1e-3  # the angle


class Mirror(NamedTuple):
    normal: np.ndarray  # outwards
    level: float  # normal · x in the plane
    sign: float  # 1 for an insulated wall, and -1 for one at a fixed level

    def reflect(self, pieces: Pieces) -> Pieces:
        """Return the images of those pieces that are in front of it."""
        pieces = pieces.take((pieces.starts + pieces.ends) / 2 @ self.normal - self.level < pieces.radii)
        starts, ends = (x + 2 * np.outer(self.level - x @ self.normal, self.normal) for x in pieces[:2])
        return pieces._replace(starts=starts, ends=ends, strengths=self.sign * pieces.strengths)


def find_mirrors(patch: LocalMesh, signs: np.ndarray, screen: Screen, metric: np.ndarray) -> list[Mirror]:
    """Return the planes of the nearest walls that face the bore. `signs` has that of each face, or 0 for no wall."""
    geometry, faces = patch.geometry, np.flatnonzero(signs)
    axis = np.concatenate([screen.starts, (screen.starts + screen.ends) / 2, screen.ends]) @ metric
    radius = np.linalg.norm(screen.offsets @ metric, axis=2).mean()
    inverse = np.linalg.inv(metric)
    normals = unit((geometry.normals[:, faces] * patch.face_signs[faces]).T @ inverse)
    frames = np.concatenate([metric @ geometry.tangents[:, :, faces].transpose(2, 0, 1), normals[:, :, None]], axis=2)
    centers = geometry.face_centers[:, faces].T @ metric
    coordinates = np.linalg.inv(frames) @ (axis.T - centers[:, :, None])
    heights = -coordinates[:, -1]
    is_facing = (np.linalg.norm(coordinates[:, :-1], axis=1) < _FACE_RADIUS[patch.dimension]) & (heights > -radius)
    is_facing[signs[faces] < 0] &= heights[signs[faces] < 0].max(axis=1, keepdims=True) > radius
    nearest = np.where(is_facing, heights, np.inf).argmin(axis=1)
    gaps = np.maximum(heights[np.arange(len(faces)), nearest], 0)
    # Behind a concave wall an image may fall into the body.
    images = (axis[nearest] + 2 * gaps[:, None] * normals) @ inverse
    usable = np.flatnonzero(is_facing.any(axis=1))
    usable = usable[(gaps[usable] < radius) | (holders(patch, images[usable]) < 0)]
    mirrors: list[Mirror] = []
    for i in usable[np.argsort((gaps[usable] / radius).round(3), kind="stable")]:
        if all(normals[i] @ other.normal < _SAME_WALL for other in mirrors):
            # So may that of the rest of the bore, if the wall faces only a part of it, as one tight cell does.
            images = (axis + 2 * np.outer(heights[i], normals[i]))[heights[i] > radius] @ inverse
            if not len(images) or (holders(patch, images) < 0).all():
                mirrors.append(Mirror(normals[i], normals[i] @ centers[i], signs[faces[i]]))
    # A bore in the plane of a fault has the walls that the throw leaves open on both sides, and neither confines it.
    mirrors = [
        one
        for one in mirrors
        if not any(
            one.normal @ other.normal < -0.999 and abs(one.level + other.level) < 1e-3 * radius for other in mirrors
        )
    ]
    return mirrors[: 2 * patch.dimension]


def with_images(pieces: Pieces, mirrors: list[Mirror], reach: float) -> Pieces:
    """Add the images to a distance `reach`. Mirrors are paired so that the pairs are nearly at right angles."""
    while len(mirrors) > 1:
        pair = max(combinations(mirrors, 2), key=lambda pair: round(abs(pair[0].normal @ pair[1].normal), 6))
        pieces = _in_wedge(pieces, *pair, reach)
        mirrors = [each for each in mirrors if each is not pair[0] and each is not pair[1]]
    return _joined([pieces, *(mirror.reflect(pieces) for mirror in mirrors)])


def _in_wedge(pieces: Pieces, one: Mirror, other: Mirror, reach: float) -> Pieces:
    """Reflect in two mirrors in turn. The last images are weighted so that all the wedges fill one full turn."""
    angle = max(np.arccos(np.clip(-one.normal @ other.normal, -1, 1)), 1e-9)
    parts = [pieces]
    for mirrors in (one, other), (other, one):
        image = pieces
        for count in range(_MOST_REFLECTIONS):
            weight = min(np.pi / angle - count - 0.5, 1)
            mirror = mirrors[count % 2]
            image = mirror.reflect(image)
            depth = (np.vstack(image[:2]) @ mirror.normal - mirror.level).min(initial=np.inf)
            if weight <= 0 or depth > reach:
                break
            parts.append(image._replace(strengths=weight * image.strengths))
            if angle < _PARALLEL and one.sign == other.sign == 1 and count >= _IN_FULL - 2:
                parts += _far_images(image, mirror, mirrors[1 - count % 2], reach)
                if count == _IN_FULL - 1:
                    break
    return _joined(parts)


def _far_images(image: Pieces, last: Mirror, other: Mirror, reach: float) -> list[Pieces]:
    """Repeat an `image` beyond the `last` of two parallel mirrors. Far off, one stands for ever more of them."""
    period = 2 * (last.level + other.level)
    depth = ((image.starts + image.ends) @ last.normal).mean() / 2 - (last.level - other.level) / 2
    parts, first = [], 1
    while period > 0 and depth + first * period < reach:
        depths = depth + period * np.arange(first, 1.3 * first + 1)
        shift, strengths = (depths.mean() - depth) * last.normal, image.strengths * (depths.mean() / depths).sum()
        parts.append(image._replace(starts=image.starts + shift, ends=image.ends + shift, strengths=strengths))
        first += len(depths)
    return parts


def _joined(parts: list[Pieces]) -> Pieces:
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))
