//! The global allocator: the system's, but it avoids glibc's `memalign`, and ends the run tidily when memory runs out.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// The alignment that `malloc` guarantees.
const PLAIN: usize = 2 * size_of::<usize>();

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

struct Allocator;

/// Aligns a block inside a larger plain one, and keeps the distance between them just before it.
///
/// An inflater's state is aligned to 64 bytes. `memalign` trims such a block and reuses the ends, so once freed it is too
/// short for the next inflater, and a zip of 30,000 archives takes three times the memory or more.
struct Padded;

fn backend(layout: Layout) -> &'static dyn GlobalAlloc {
    if layout.align() <= PLAIN { &System } else { &Padded }
}

fn checked(block: *mut u8) -> *mut u8 {
    if block.is_null() {
        super::stop_for_lack_of_memory();
    }
    block
}

// SAFETY: a layout's alignment never changes, so each block goes back to the allocator that it came from.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        checked(unsafe { backend(layout).alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe { backend(layout).alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe { backend(layout).realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { backend(layout).dealloc(block, layout) }
    }
}

fn padded(layout: Layout) -> Option<Layout> {
    Layout::from_size_align(layout.size().checked_add(layout.align())?, PLAIN).ok()
}

// SAFETY: a padded block is aligned to `PLAIN` and `align` bytes longer, so the next multiple of `align` above its start
// leaves room for a `usize` before it and for `size` bytes after it.
unsafe impl GlobalAlloc for Padded {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe {
            let outer = padded(layout).map_or(std::ptr::null_mut(), |padded| System.alloc(padded));
            if outer.is_null() {
                return outer;
            }
            let distance = layout.align() - outer.addr() % layout.align();
            let inner = outer.add(distance);
            inner.cast::<usize>().sub(1).write(distance);
            inner
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if let Some(padded) = padded(layout) {
            // SAFETY: this undoes what `alloc` did for the same layout.
            unsafe { System.dealloc(block.sub(block.cast::<usize>().sub(1).read()), padded) };
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_growing_block_stays_aligned_and_whole() {
        #[repr(align(256))]
        struct Wide(usize);
        let mut all = Vec::new();
        for number in 0..1000 {
            all.push(Wide(number));
            assert_eq!(all.as_ptr().addr() % 256, 0);
        }
        assert!(all.iter().map(|wide| wide.0).eq(0..1000));
    }
}
