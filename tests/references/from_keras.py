"""Writes keras_recurrent.npz: Keras models with recurrent layers through tf2onnx, with TensorFlow's gradients."""

from importlib.metadata import version
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf
import tf2onnx
import tf_keras


def models(k):
    yield "LSTM", [k.layers.Conv1D(4, 3, padding="causal", activation="relu"), k.layers.MaxPool1D(), k.layers.LSTM(5)]
    yield "GRU", [k.layers.Bidirectional(k.layers.GRU(3, return_sequences=True)), k.layers.GlobalAveragePooling1D()]

    yield "RNN", [k.layers.SimpleRNN(4)]  # from Keras 3, this and the GRU come as a Loop


if __name__ == "__main__":
    found, x = {}, tf.constant(np.random.default_rng(0).normal(size=(3, 12, 3)), tf.float32)
    for generation, library in (("Keras2", tf_keras), ("Keras3", keras)):
        library.utils.set_random_seed(0)
        for kind, layers in models(library):
            model, name = (
                library.Sequential([library.Input((12, 3)), *layers, library.layers.Dense(3)]),
                generation + kind,
            )
            signature = [tf.TensorSpec((None, 12, 3), name="x")]
            proto, _ = tf2onnx.convert.from_function(tf.function(model), signature)
            with tf.GradientTape() as tape:
                tape.watch(x)
                score = model(x)[:, 1]
            found[f"{name}/tf2onnx"] = np.frombuffer(proto.SerializeToString(), np.uint8)
            found |= {f"{name}/x": x.numpy(), f"{name}/gradient": tape.gradient(score, x).numpy()}
    versions = ", ".join(f"{name} {version(name)}" for name in ("tensorflow", "keras", "tf_keras", "tf2onnx"))
    np.savez_compressed(Path(__file__).with_name("keras_recurrent.npz"), versions=versions, **found)
