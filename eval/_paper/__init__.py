"""`paper`: the evaluation of Ouyang, Zhou and Chen (2018), run again, with a verdict on each of its claims."""
