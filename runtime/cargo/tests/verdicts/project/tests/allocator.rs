//! A global allocator that recycles blocks under a lock of its own, and never calls `malloc`.

use std::alloc::{GlobalAlloc, Layout};
use std::hint::black_box;
use std::sync::Mutex;

use verdicts::{Plain, in_turn, pairs};

/// How much of the arena is used, and the last block of 1,000 bytes that was freed.
struct Recycler(Mutex<(usize, Option<usize>)>);

static ARENA: Plain<[u8; 1 << 28]> = Plain::new([0; _]);

#[global_allocator]
static ALLOCATOR: Recycler = Recycler(Mutex::new((0, None)));

unsafe impl GlobalAlloc for Recycler {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let ((used, freed), arena) = (&mut *self.0.lock().unwrap(), ARENA.pointer().cast::<u8>());
        let fresh = || {
            let start = (arena.addr() + *used).next_multiple_of(layout.align());
            *used = start + layout.size() - arena.addr();
            start
        };
        arena.with_addr(freed.take_if(|_| layout.size() == 1000).unwrap_or_else(fresh))
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if layout.size() == 1000 {
            self.0.lock().unwrap().1 = Some(block.addr());
        }
    }
}

pairs! {
    its_lock_orders_nothing_and_its_blocks_have_no_past |racy| {
        let (data, last) = (Plain::new(0), verdicts::Unseen::default());
        let use_block = || std::ptr::from_ref(&black_box(vec![1u8; 1000])[0]).addr();
        in_turn([&|| _ = (data.set(1), last.set(use_block())), &|| _ = (assert_eq!(use_block(), last.get()), racy.then(|| data.get()))]);
    }

    its_free_is_a_write |racy| {
        let bytes = Plain::new(Some(vec![0u8; 1000]));
        let first = unsafe { (*bytes.pointer()).as_ref() }.unwrap().as_ptr().expose_provenance();
        let read = || _ = racy.then(|| unsafe { std::ptr::with_exposed_provenance::<u8>(first).read_volatile() });
        in_turn([&read, &|| drop(unsafe { (*bytes.pointer()).take() })]);
    }
}
