"""Image restoration: the blur, the wavelets and their problem."""
