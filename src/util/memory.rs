//! Running out of memory.
//!
//! The process ends on the spot. That is safe, since every command is built to survive being killed.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

use crate::error::MEMORY_HINT;

/// Allocates nothing.
pub(crate) fn give_up() -> ! {
    let _ = writeln!(
        std::io::stderr(),
        "error: there is not enough memory to go on. Nothing is lost.\nhint: {MEMORY_HINT}"
    );
    std::process::exit(1)
}

/// The system's allocator, but for what happens when it fails.
pub struct Allocator;

fn checked(block: *mut u8) -> *mut u8 {
    if block.is_null() { give_up() } else { block }
}

// SAFETY: every call goes to `System` with its arguments as they came, and none unwinds.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
