use std::panic::catch_unwind;

use workmem::sync::{LazyLock, Once, OnceLock};

use crate::verdict::{Clean, Racy, edge, waiting_edge};

#[test]
fn an_initialization_is_ordered_before_all_that_see_it() {
    let run = |once: &Once| once.call_once(|| ());
    assert_eq!(edge(Once::new, run, run), Clean);
    assert_eq!(edge(Once::new, run, |once| once.call_once_force(|_| ())), Clean);
    assert_eq!(edge(Once::new, run, |once| assert!(once.is_completed())), Clean);
    assert_eq!(waiting_edge(Once::new, run, Once::wait), Clean);
    assert_eq!(waiting_edge(Once::new, run, Once::wait_force), Clean);
}

#[test]
fn a_failed_initialization_is_ordered_before_the_next() {
    let fail = |once: &Once| assert!(catch_unwind(|| once.call_once(|| panic!("failed"))).is_err());
    assert_eq!(edge(Once::new, fail, |once| once.call_once_force(|_| ())), Clean);
    assert_eq!(edge(Once::new, fail, |once| assert!(!once.is_completed())), Racy);
}

#[test]
fn a_once_lock_orders_its_setter_before_its_readers() {
    let set = |cell: &OnceLock<u8>| _ = cell.set(1);
    assert_eq!(edge(OnceLock::new, set, |cell| assert!(cell.get().is_some())), Clean);
    assert_eq!(edge(OnceLock::new, set, |cell| _ = cell.get_or_init(|| 2)), Clean);
    assert_eq!(edge(OnceLock::new, set, set), Clean);
    assert_eq!(waiting_edge(OnceLock::new, set, |cell| _ = cell.wait()), Clean);
    assert_eq!(edge(|| OnceLock::from(0), set, set), Racy);
}

#[test]
fn a_lazy_lock_orders_only_its_first_user_before_the_rest() {
    let force = |lazy: &LazyLock<u8>| _ = LazyLock::force(lazy);
    let forced = || {
        let lazy = LazyLock::default();
        force(&lazy);
        lazy
    };
    assert_eq!(edge(LazyLock::default, force, force), Clean);
    assert_eq!(edge(LazyLock::default, force, |lazy| _ = LazyLock::get(lazy)), Clean);
    assert_eq!(edge(forced, force, force), Racy);
}

#[test]
fn a_poisoned_once_panics_with_the_payload_of_std() {
    use std::panic::{catch_unwind, resume_unwind};
    macro_rules! payloads {
        ($once:expr) => {{
            let once = $once;
            catch_unwind(|| once.call_once(|| resume_unwind(Box::new(())))).unwrap_err();
            [catch_unwind(|| once.call_once(|| ())), catch_unwind(|| once.wait())]
                .map(|result| *result.unwrap_err().downcast::<&str>().unwrap())
        }};
    }
    assert_eq!(payloads!(workmem::sync::Once::new()), payloads!(std::sync::Once::new()));
}
