//! Settings of the C allocator.

/// Keeps the allocator from holding much more than the cache does.
pub(crate) fn tune_allocator() {
    #[cfg(target_env = "gnu")]
    for (setting, value) in [
        // Blocks are freed by other threads than made them, and each arena would keep its own peak.
        (libc::M_ARENA_MAX, 1),
        // Left alone, this grows until even the largest blocks fragment the heap.
        (libc::M_MMAP_THRESHOLD, 4 << 20),
        // Memory that is given back costs a page fault to use again.
        (libc::M_TRIM_THRESHOLD, 8 << 20),
    ] {
        // SAFETY: `mallopt` takes any numbers, and only changes how later allocations are placed.
        unsafe { libc::mallopt(setting, value) };
    }
}
