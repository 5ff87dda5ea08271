"""Train the paper's two neural baselines. compare.py runs this in its own environment."""

import sys
import time
from pathlib import Path

import pandas as pd
from neuralforecast import NeuralForecast
from neuralforecast.models import RNN, DeepAR

# What two cores can bear: NeuralForecast's default layers, and this much training.
BUDGET = {
    "max_steps": 300,
    "input_size": 28,
    "batch_size": 32,
    "windows_batch_size": 128,
    "start_padding_enabled": True,
    "random_seed": 42,
    "accelerator": "cpu",
    "logger": False,
    "enable_progress_bar": False,
    "enable_checkpointing": False,
}


def main(folder):
    train, seconds = pd.read_parquet(folder / "train.parquet"), {}
    for h in (10, 100):
        tables = []
        for model in (RNN(h, **BUDGET), DeepAR(h, trajectory_samples=20, **BUDGET)):
            began, name = time.perf_counter(), type(model).__name__
            forecaster = NeuralForecast([model], freq="D")
            forecaster.fit(train)
            tables.append(forecaster.predict().set_index(["unique_id", "ds"])[name].clip(lower=0))
            seconds[h, name] = time.perf_counter() - began
        pd.concat(tables, axis=1).reset_index().to_parquet(folder / f"forecasts-{h}.parquet")
    pd.Series(seconds).to_frame("seconds").to_parquet(folder / "seconds.parquet")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
