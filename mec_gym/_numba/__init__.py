"""What compiled code is built from: the kernel decorator, vector instructions, random numbers and threads."""
