//! std's primitives, which order memory through their own atomics.

use std::sync::{Arc, Barrier, Condvar, Mutex, OnceLock, RwLock, mpsc};
use std::thread;

use verdicts::{Plain, in_turn, pairs};

pairs! {
    a_mutex |racy| {
        let (data, locks) = (Plain::new(0), [Mutex::new(()), Mutex::new(())]);
        let write = |lock: usize| {
            let _guard = locks[lock].lock();
            data.set(1);
        };
        in_turn([&|| write(0), &|| write(racy.into())]);
    }

    a_write_under_a_read_lock |racy| {
        let (data, lock, turn) = (Plain::new(0), RwLock::new(()), verdicts::Unseen::default());
        thread::scope(|scope| {
            scope.spawn(|| {
                let _guard = lock.read();
                data.get();
                turn.set(1);
                turn.wait_for(2);
            });
            turn.wait_for(1);
            let _guard = lock.read();
            if racy { data.set(1) } else { data.get(); }
            turn.set(2);
        });
    }

    a_channel |racy| {
        let (data, (sender, receiver)) = (Plain::new(0), mpsc::channel());
        let (send, receiver) = (|| sender.send(()).unwrap(), Mutex::new(receiver));
        in_turn([&|| _ = (data.set(1), send(), racy.then(|| data.set(2))), &|| _ = (receiver.lock().unwrap().recv(), data.get())]);
    }

    a_condition_variable |racy| {
        let (data, is_set, changed) = (Plain::new(0), Mutex::new(false), Condvar::new());
        thread::scope(|scope| {
            let _handle = scope.spawn(|| {
                data.set(1);
                *is_set.lock().unwrap() = true;
                changed.notify_one();
                if racy { data.set(2) }
            });
            drop(changed.wait_while(is_set.lock().unwrap(), |is_set| !*is_set));
            data.get();
        });
    }

    a_barrier |racy| {
        let (data, barrier, turn) = (Plain::new(0), Barrier::new(2), verdicts::Unseen::default());
        thread::scope(|scope| {
            scope.spawn(|| {
                data.set(1);
                barrier.wait();
                turn.wait_for(1);
                if racy { data.set(2) }
            });
            barrier.wait();
            data.get();
            turn.set(1);
        });
    }

    a_once_lock |racy| {
        let (data, once) = (Plain::new(0), OnceLock::new());
        in_turn([&|| _ = once.get_or_init(|| data.set(1)), &|| _ = ((!racy).then(|| once.get()), data.get())]);
    }

    the_last_owner_of_an_arc |racy| {
        let shared = Arc::new(Plain::new(0));
        let owners = [Mutex::new(Some(shared.clone())), Mutex::new(Some(shared))];
        let take = |owner: usize| owners[owner].lock().unwrap().take().unwrap();
        in_turn([&|| take(0).set(1), &|| if racy { take(1).set(2) } else { Arc::into_inner(take(1)).unwrap().set(2) }]);
    }
}
