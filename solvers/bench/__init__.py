"""The measuring programs behind `tune bench`. Only `timing` may be imported by the tuner."""
