"""Repair a surface where it merges or pinches. All of it works on whole meshes, on one process.

Every length here is a multiple of the surgery's `size`, which is about the radius of its fillets.
"""
