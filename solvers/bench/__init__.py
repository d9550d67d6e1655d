"""The measuring programs behind `tune bench`. Only `timing` and `cases` may be imported by the tuner."""
