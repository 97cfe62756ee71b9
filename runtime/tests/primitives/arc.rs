use workmem::Shared;
use workmem::sync::{Arc, Weak};

use crate::verdict::{Clean, Racy, Slot, Verdict, edge, in_turn, keep, verdict};

/// Whether `first`, given one of `owners` references, is ordered before `second`, given another.
fn between(owners: usize, first: fn(Arc<u8>), second: fn(Arc<u8>)) -> Verdict {
    let make = || vec![Arc::new(0); owners].into_iter().map(Slot::new).collect::<Vec<_>>();
    edge(make, |owners| first(owners[0].take()), |owners| second(owners[1].take()))
}

#[test]
fn a_drop_is_ordered_before_the_sole_owner_and_no_other() {
    let claims: [fn(Arc<u8>); 6] = [
        drop,
        |owner| drop(Arc::try_unwrap(owner)),
        |owner| _ = Arc::into_inner(owner),
        |owner| _ = Arc::unwrap_or_clone(owner),
        |mut owner| keep((Arc::get_mut(&mut owner).is_some(), owner)),
        |mut owner| keep((*Arc::make_mut(&mut owner), owner)),
    ];
    for claim in claims {
        assert_eq!(between(2, drop, claim), Clean);
        assert_eq!(between(3, drop, claim), Racy);
    }
    assert_eq!(between(2, |owner| _ = Arc::into_inner(owner), drop), Clean);
}

#[test]
fn a_fence_after_counting_orders_the_drops() {
    use workmem::sync::atomic::{Ordering::Acquire, fence};
    let count = |owner| keep((Arc::strong_count(&owner), fence(Acquire), owner));
    assert_eq!(between(2, drop, count), Clean);
}

#[test]
fn counting_and_cloning_order_nothing() {
    let looks: [fn(Arc<u8>); 3] = [
        |owner| keep((assert_eq!(Arc::strong_count(&owner), 1), owner)),
        |owner| keep((owner.clone(), owner)),
        |owner| keep((Arc::downgrade(&owner), owner)),
    ];
    for look in looks {
        assert_eq!(between(2, drop, look), Racy);
    }
}

#[test]
fn an_upgrade_comes_after_the_drops_of_owners() {
    assert_eq!(between(3, drop, |owner| keep((Arc::downgrade(&owner).upgrade(), owner))), Clean);
}

#[test]
fn the_drop_of_a_weak_is_ordered_before_whoever_acquires_the_weak_count() {
    use workmem::sync::atomic::{Ordering::Acquire, fence};
    let after_weak_drop = |look: fn(Arc<u8>)| {
        let make = || {
            let owner = Arc::new(0);
            (Slot::new(Arc::downgrade(&owner)), Slot::new(owner))
        };
        edge(make, |(weak, _)| drop(weak.take()), |(_, owner)| look(owner.take()))
    };
    assert_eq!(after_weak_drop(|mut it| keep((Arc::get_mut(&mut it).is_some(), it))), Clean);
    assert_eq!(after_weak_drop(|it| keep((Arc::downgrade(&it), it))), Clean);
    assert_eq!(after_weak_drop(|it| keep((Arc::weak_count(&it), fence(Acquire), it))), Clean);
    assert_eq!(after_weak_drop(|it| keep((Arc::weak_count(&it), it))), Racy);
    assert_eq!(after_weak_drop(|mut it| keep((*Arc::make_mut(&mut it), it))), Racy);
}

#[test]
fn the_destructor_of_the_value_comes_after_every_owner() {
    struct Reads<'a>(&'a Shared<u32>);
    impl Drop for Reads<'_> {
        fn drop(&mut self) {
            self.0.get();
        }
    }
    let run = |writes_after_drop: bool| {
        verdict(|data| {
            let owner = Arc::new(Reads(data));
            let (first, last) = (Slot::new(owner.clone()), Slot::new(owner));
            let writer = || {
                data.set(1);
                drop(first.take());
                writes_after_drop.then(|| data.set(2));
            };
            in_turn(&[&writer, &|| drop(last.take())]);
        })
    };
    assert_eq!((run(false), run(true)), (Clean, Racy));
}

#[test]
fn making_a_cyclic_value_is_ordered_before_upgrades() {
    type Leak = std::sync::OnceLock<Weak<u8>>;
    let make = |leak: &Leak| {
        keep(Arc::new_cyclic(|weak| leak.set(weak.clone()).map_or(0, |()| 1)));
    };
    let upgrade = |leak: &Leak| assert_eq!(leak.wait().upgrade().as_deref(), Some(&1));
    assert_eq!(edge(Leak::new, make, upgrade), Clean);
}
