//! Memory that is handed out and taken back.

use std::hint::black_box;
use std::ptr;

use verdicts::{Plain, Unseen, in_turn, pairs};

fn at(address: usize) -> *mut u8 {
    ptr::with_exposed_provenance_mut(address)
}

fn map(len: usize, at: usize) -> usize {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | if at != 0 { libc::MAP_FIXED } else { 0 };
    let start = unsafe { libc::mmap(self::at(at).cast(), len, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) };
    assert_ne!(start, libc::MAP_FAILED);
    start.expose_provenance()
}

pairs! {
    a_free_writes_the_whole_block |racy| {
        let block = Box::into_raw(Box::new([0u8; 100])).expose_provenance();
        let free = || drop(unsafe { Box::from_raw(at(block).cast::<[u8; 100]>()) });
        in_turn([&|| if racy { unsafe { at(block + 99).read_volatile() }; }, &free]);
    }

    a_free_of_a_large_block |racy| {
        let block = vec![0u8; 8 << 20].leak().as_mut_ptr().expose_provenance();
        let free = || drop(unsafe { Vec::from_raw_parts(at(block), 0, 8 << 20) });
        in_turn([&|| if racy { unsafe { at(block + (5 << 20)).read_volatile() }; }, &free]);
    }

    growing_moves_a_block |racy| {
        let bytes = Plain::new(vec![0u8; 16]);
        let first = unsafe { (*bytes.pointer()).as_mut_ptr() }.expose_provenance();
        let grow = || unsafe { (*bytes.pointer()).reserve(if racy { 1000 } else { 0 }) };
        in_turn([&|| _ = unsafe { at(first).read_volatile() }, &grow]);
    }

    a_block_that_is_published_without_order |racy| {
        let (address, lock) = (Unseen::default(), std::sync::Mutex::new(()));
        let make = || drop((address.set(vec![0u8; 64].leak().as_ptr().expose_provenance()), (!racy).then(|| lock.lock())));
        in_turn([&make, &|| drop((lock.lock(), unsafe { at(address.get()).read_volatile() }))]);
    }

    the_allocator_orders_nothing |racy| {
        let data = Plain::new(0);
        let churn = || (0..200).for_each(|size| drop(black_box(vec![1u8; size * 1000])));
        in_turn([&|| _ = (data.set(1), churn()), &|| _ = (churn(), racy.then(|| data.get()))]);
    }

    malloc_and_free |racy| {
        let block = unsafe { libc::calloc(1, 48) }.expose_provenance();
        in_turn([&|| if racy { unsafe { at(block + 47).write_volatile(1) } }, &|| unsafe { libc::free(at(block).cast()) }]);
    }

    a_mapping_has_no_past |racy| {
        let start = map(1 << 16, 0);
        let write = || unsafe { at(start + 5000).write_volatile(1) };
        in_turn([&write, &|| _ = ((!racy).then(|| map(1 << 16, start)), write())]);
    }

    unmapping_writes |racy| {
        let start = map(4 << 30, 0);
        let unmap = || assert_eq!(unsafe { libc::munmap(at(start).cast(), if racy { 4 << 30 } else { 3 << 30 }) }, 0);
        in_turn([&|| _ = unsafe { at(start + (3 << 30)).read_volatile() }, &unmap]);
    }
}
