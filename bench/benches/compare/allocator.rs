//! The system's allocator, counting what each thread takes from it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

#[derive(Clone, Copy)]
pub(crate) struct Heap {
    pub(crate) allocations: u64,
    /// Allocated less freed.
    pub(crate) bytes: i64,
}

/// What this thread takes while it does `work`.
pub(crate) fn taken_by<T>(work: impl FnOnce() -> T) -> (T, Heap) {
    let before = HEAP.get();
    let outcome = work();
    let after = HEAP.get();
    (outcome, Heap { allocations: after.allocations - before.allocations, bytes: after.bytes - before.bytes })
}

thread_local! {
    // Constant and without a destructor, so that reaching it never allocates.
    static HEAP: Cell<Heap> = const { Cell::new(Heap { allocations: 0, bytes: 0 }) };
}

fn count(allocations: u64, bytes: i64) {
    let heap = HEAP.get();
    HEAP.set(Heap { allocations: heap.allocations + allocations, bytes: heap.bytes + bytes });
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[allow(unsafe_code, reason = "only an allocator sees allocations, and its trait is unsafe")]
// SAFETY: every call goes unchanged to `System`, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(1, layout.size() as i64);
        // SAFETY: the caller's promises are those that `System` asks for.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(0, -(layout.size() as i64));
        // SAFETY: the block came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(1, size as i64 - layout.size() as i64);
        // SAFETY: the block came from `System`, with this layout, and the caller vouches for the size.
        unsafe { System.realloc(pointer, layout, size) }
    }
}
