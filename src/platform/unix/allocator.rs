//! A global allocator that avoids glibc's `memalign`.
//!
//! An inflater's state is aligned to 64 bytes. glibc trims such a block and reuses the ends, so once freed it is too
//! short for the next inflater. Without this allocator, a zip of 30,000 archives takes 900 MB.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// The alignment that `malloc` guarantees.
const PLAIN: usize = 2 * size_of::<usize>();

#[global_allocator]
static ALLOCATOR: Padding = Padding;

/// Aligns a block inside a larger plain one, and keeps the distance between them just before it.
struct Padding;

fn padded(layout: Layout) -> Option<Layout> {
    Layout::from_size_align(layout.size().checked_add(layout.align())?, PLAIN).ok()
}

// SAFETY: plain layouts go to `System` unchanged. A padded block is aligned to `PLAIN` and `align` bytes longer, so the
// next multiple of `align` above its start leaves room for a `usize` before it and for `size` bytes after it.
unsafe impl GlobalAlloc for Padding {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe {
            if layout.align() <= PLAIN {
                return System.alloc(layout);
            }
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
        // SAFETY: this undoes what `alloc` did for the same layout.
        unsafe {
            if layout.align() <= PLAIN {
                System.dealloc(block, layout);
            } else if let Some(padded) = padded(layout) {
                System.dealloc(block.sub(block.cast::<usize>().sub(1).read()), padded);
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: a block that is not null has `size` bytes.
        unsafe {
            if layout.align() <= PLAIN {
                return System.alloc_zeroed(layout);
            }
            let block = self.alloc(layout);
            if !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller vouches for `size`, and the two blocks are distinct and as long as what is copied.
        unsafe {
            if layout.align() <= PLAIN {
                return System.realloc(old, layout, size);
            }
            let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !new.is_null() {
                new.copy_from_nonoverlapping(old, size.min(layout.size()));
                self.dealloc(old, layout);
            }
            new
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
