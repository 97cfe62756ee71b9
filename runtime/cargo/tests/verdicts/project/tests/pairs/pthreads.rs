//! pthread's primitives, as C code uses them.

use std::mem::zeroed;
use std::thread;

use libc::*;
use verdicts::{Plain, Unseen, in_turn, pairs};

static DATA: Plain = Plain::new(0);

extern "C" fn write_data() {
    DATA.set(1);
}

extern "C" fn nothing() {}

pairs! {
    a_mutex |racy| {
        let mutexes = [const { Plain::new(PTHREAD_MUTEX_INITIALIZER) }; 2];
        let write = |mutex: &Plain<_>| unsafe {
            pthread_mutex_lock(mutex.pointer());
            DATA.set(1);
            pthread_mutex_unlock(mutex.pointer());
        };
        in_turn([&|| write(&mutexes[0]), &|| write(&mutexes[usize::from(racy)])]);
    }

    readers_do_not_order_each_other |racy| {
        let lock = Plain::new(PTHREAD_RWLOCK_INITIALIZER);
        let write = |is_reader| unsafe {
            if is_reader { pthread_rwlock_rdlock(lock.pointer()) } else { pthread_rwlock_wrlock(lock.pointer()) };
            DATA.set(1);
            pthread_rwlock_unlock(lock.pointer());
        };
        in_turn([&|| write(false), &|| write(true), &|| write(racy)]);
    }

    a_condition_variable |racy| {
        let (mutex, changed) = (Plain::new(PTHREAD_MUTEX_INITIALIZER), Plain::new(PTHREAD_COND_INITIALIZER));
        let is_set = Plain::new(false);
        thread::scope(|scope| unsafe {
            pthread_mutex_lock(mutex.pointer());
            scope.spawn(|| {
                DATA.set(1);
                pthread_mutex_lock(mutex.pointer());
                is_set.set(true);
                pthread_mutex_unlock(mutex.pointer());
                if racy { DATA.set(2) }
                pthread_cond_signal(changed.pointer());
            });
            while !is_set.get() {
                pthread_cond_wait(changed.pointer(), mutex.pointer());
            }
            DATA.get();
            pthread_mutex_unlock(mutex.pointer());
        });
    }

    a_semaphore |racy| {
        let semaphore = Plain::new(unsafe { zeroed() });
        unsafe { sem_init(semaphore.pointer(), 0, 0) };
        let post = || _ = (DATA.set(1), unsafe { sem_post(semaphore.pointer()) });
        in_turn([&post, &|| _ = ((!racy).then(|| unsafe { sem_wait(semaphore.pointer()) }), DATA.get())]);
    }

    each_round_of_a_barrier |racy| {
        let (barrier, turn) = (Plain::new(unsafe { zeroed() }), Unseen::default());
        unsafe { pthread_barrier_init(barrier.pointer(), std::ptr::null(), 2) };
        let wait = || unsafe { pthread_barrier_wait(barrier.pointer()) };
        thread::scope(|scope| {
            scope.spawn(|| (wait(), DATA.set(1), turn.set(1), wait()));
            wait();
            turn.wait_for(1);
            if racy { DATA.get(); }
            wait();
            DATA.get();
        });
    }

    once |racy| {
        let once = Plain::new(PTHREAD_ONCE_INIT);
        let see = || _ = ((!racy).then(|| unsafe { pthread_once(once.pointer(), nothing) }), DATA.get());
        in_turn([&|| _ = unsafe { pthread_once(once.pointer(), write_data) }, &see]);
    }
}
