use std::collections::BTreeSet;
use std::panic::Location;

use proptest::collection::vec;
use proptest::prelude::*;
use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{
    CHUNK_LEN, Epoch, History, Lease, PAGE_LEN, PageHistory, ThreadClock, Touch, VectorClock,
    set_bits,
};

use crate::{epoch, seeded, signal, thread};

/// More than a page keeps empty lists of reads for.
const THREADS: usize = 6;
const LINES: usize = 3;

#[derive(Clone, Debug)]
enum Event {
    Signal([usize; 2]),
    Access { by: usize, kind: AccessKind, masks: [u64; LINES] },
}

fn events(most: usize) -> impl Strategy<Value = Vec<Event>> {
    let mask = || prop_oneof![Just(0), Just(u64::MAX), 0..16_u64, any::<u64>()];
    let kind = prop_oneof![2 => Just(Read), 1 => Just(Write)];
    let access = (0..THREADS, kind, [mask(), mask(), mask()])
        .prop_map(|(by, kind, masks)| Event::Access { by, kind, masks });
    vec(prop_oneof![[0..THREADS, 0..THREADS].prop_map(Event::Signal), access], 0..most)
}

fn play(events: &[Event], mut access: impl FnMut(&mut ThreadClock, AccessKind, [u64; LINES])) {
    let mut threads: Vec<_> = (0..THREADS as u32).map(thread).collect();
    for event in events {
        match *event {
            Event::Signal(pair) => _ = threads.get_disjoint_mut(pair).map(|[a, b]| signal(a, b)),
            Event::Access { by, kind, masks } => access(&mut threads[by], kind, masks),
        }
    }
}

/// One variable's last write, and each slot's last read since then.
#[derive(Clone, Default)]
struct Model(Vec<Touch>);

impl Model {
    fn conflicts(&self, thread: &ThreadClock, kind: AccessKind) -> BTreeSet<(Epoch, bool)> {
        let conflicts =
            |old: &&Touch| (kind == Write || old.kind == Write) && !thread.covers(old.epoch);
        self.0.iter().filter(conflicts).map(key).collect()
    }

    fn record(&mut self, new: Touch) {
        let other = |old: &Touch| old.kind == Write || old.epoch.slot() != new.epoch.slot();
        self.0.retain(|old| new.kind == Read && other(old));
        self.0.push(new);
    }
}

fn key(touch: &Touch) -> (Epoch, bool) {
    (touch.epoch, touch.kind == Write)
}

proptest! {
    #![proptest_config(seeded(60))]

    /// It may leave out a read that comes before another, which then races too.
    #[test]
    fn a_history_finds_a_race_just_when_there_is_one(events in events(40)) {
        let (mut history, mut model, site) = (History::new(), Model::default(), Location::caller());
        play(&events, |thread, kind, _| {
            let expected = model.conflicts(thread, kind);
            assert_eq!(history.record_if_ordered(thread, kind, site), expected.is_empty());
            if !expected.is_empty() {
                let found: BTreeSet<_> = history.record(thread, kind, site).iter().map(key).collect();
                assert!(!found.is_empty() && found.is_subset(&expected), "{found:?} {expected:?}");
            }
            model.record(thread.touch(kind, site));
        });
    }

    #[test]
    fn a_page_history_is_exact_for_each_element(events in events(90)) {
        let (mut page, mut models) = (PageHistory::new(LINES), vec![Model::default(); LINES * CHUNK_LEN]);
        play(&events, |thread, kind, masks| {
            let touch = thread.touch(kind, Location::caller());
            for (line, mask) in masks.into_iter().enumerate() {
                let (mut found, mut expected) = (BTreeSet::new(), BTreeSet::new());
                page.conflicts(thread, kind, (line, mask), |earlier, elements| {
                    assert_ne!(elements, 0);
                    found.extend(set_bits(elements).map(|offset| (offset, key(&earlier))));
                });
                for offset in (0..CHUNK_LEN).filter(|offset| mask >> offset & 1 == 1) {
                    let model = &mut models[line * CHUNK_LEN + offset];
                    expected.extend(model.conflicts(thread, kind).into_iter().map(|c| (offset, c)));
                    model.record(touch);
                }
                assert_eq!(found, expected);
            }
            masks.into_iter().enumerate().for_each(|accessed| page.record(touch, accessed));
        });
    }
}

#[test]
fn a_page_keeps_an_epoch_for_every_element_however_many_go_by() {
    let (mut page, mut writer, reader) = (PageHistory::new(CHUNK_LEN), thread(0), thread(1));
    let (mut latest, one) =
        (vec![None; PAGE_LEN], |at: usize| (at / CHUNK_LEN, 1 << (at % CHUNK_LEN)));
    // More than there are ids.
    for at in (0..70_000).map(|n| n * 67 % PAGE_LEN) {
        let touch = writer.touch(Write, Location::caller());
        page.record(touch, one(at));
        latest[at] = Some(touch);
        writer.tick();
    }
    for (at, expected) in latest.into_iter().enumerate() {
        let mut found = Vec::new();
        page.conflicts(&reader, Read, one(at), |earlier, _| found.push(earlier));
        assert_eq!(found, Vec::from_iter(expected));
    }
}

#[test]
fn an_ordered_read_replaces_the_last_and_a_concurrent_one_does_not() {
    for (ordered, remembered) in [(true, 1), (false, 2)] {
        let (mut history, mut first, mut second) = (History::new(), thread(0), thread(1));
        history.record(&mut first, Read, Location::caller());
        if ordered {
            signal(&mut first, &mut second);
        }
        history.record(&mut second, Read, Location::caller());
        assert_eq!(history.conflicts(&thread(2), Write).len(), remembered);
    }
}

#[test]
fn verdicts_hold_across_the_four_billionth_export() {
    let old = Lease::starting_after(epoch(0, (1 << 32) - 3));
    let (mut writer, mut reader) = (ThreadClock::start(old, VectorClock::new()), thread(1));
    let (mut history, site) = (History::new(), Location::caller());
    for _ in 0..5 {
        assert!(history.record(&mut writer, Write, site).is_empty());
        assert_eq!(history.conflicts(&reader, Read).len(), 1);
        signal(&mut writer, &mut reader);
        assert!(history.record(&mut reader, Read, site).is_empty());
        signal(&mut reader, &mut writer);
    }
    assert!(writer.now().time().get() > 1 << 32);
}
