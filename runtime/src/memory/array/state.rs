//! What an array shares with the threads that have working copies of it.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use workmem_detector::{Epoch, ObjectId, PAGE_LEN, StaleRead, ThreadClock, VariableLabel, Version};

use super::arena::{self, Arena, Part};
use super::claims::Clash;
use super::page::Page;
use super::split::Habit;
use super::window::{MAX_RIVALS, Window, WindowRef};
use super::words::Words;
use crate::identity::unique_numbers;
use crate::memory::holdings::HoldingIndex;
use crate::memory::value::Kind;
use crate::memory::{Latch, Movement, Outbox, Sighting};

/// Of how many pages of an array a thread keeps clean copies after it synchronizes. Without a
/// limit, a thread that fills an array and then waits would come to hold a stale copy of it all.
const KEPT_PAGES: usize = 16;

/// One thread's windows, one for each page. The array keeps them until it is dropped.
#[derive(Clone, Copy)]
pub(super) struct View {
    pub(super) windows: NonNull<Window>,
    /// Where the thread lists it.
    holding: HoldingIndex,
}

// SAFETY: it acts as a `&[Window]`, and windows are all atomics.
unsafe impl Send for View {}

pub(super) struct State {
    /// That of element 0. The rest follow.
    pub(super) id: ObjectId,
    pub(super) label: VariableLabel,
    pub(super) kind: &'static Kind,
    len: usize,
    /// Each is there until the array is dropped, and keeps the views alive while it is locked.
    pages: Box<[Latch<Option<Box<Page>>>]>,
    views: Latch<Views>,
    spare: Latch<Spare>,
    dropped: AtomicBool,
}

/// Room for assignments, which working copies of a large array take only while they are dirty.
#[derive(Default)]
struct Spare {
    used: Vec<Words>,
    unused: Option<Arena>,
}

#[derive(Default)]
struct Views {
    all: Vec<Vec<Window>>,
    /// With the last epoch in which each was used, longest vacant first.
    vacant: VecDeque<(View, Epoch)>,
}

impl State {
    /// `words` makes each page's values in turn, given room for them and their number.
    pub(super) fn new(
        label: VariableLabel,
        kind: &'static Kind,
        len: usize,
        mut words: impl FnMut(Part, usize) -> Words,
    ) -> Self {
        let lens = (0..len).step_by(PAGE_LEN).map(|start| PAGE_LEN.min(len - start));
        let mut arena = Arena::new(len.div_ceil(PAGE_LEN), len.min(PAGE_LEN));
        // Splitting an array of boxes would keep the values in its page from being dropped.
        let habit = || Habit::for_array(len).filter(|_| !kind.is_boxed());
        let page =
            |len| Page::new(words(arena.take().expect("each page has a part"), len), habit());
        Self {
            pages: lens.map(page).map(|page| Latch::new(Some(Box::new(page)))).collect(),
            id: ObjectId(unique_numbers(len.max(1) as u64)),
            label,
            kind,
            len,
            views: Latch::default(),
            spare: Latch::default(),
            dropped: AtomicBool::new(false),
        }
    }

    /// Frees the master copy and every working copy.
    pub(super) fn clear(&self) {
        self.dropped.store(true, Relaxed);
        let pages: Vec<_> = self.pages.iter().map(|page| page.lock().take()).collect();
        *self.views.lock() = Views::default();
        *self.spare.lock() = Spare::default();
        drop(pages);
    }

    pub(super) fn is_large(&self) -> bool {
        self.pages.len() > KEPT_PAGES
    }

    pub(super) fn take_spare_words(&self) -> Words {
        let Spare { used, unused } = &mut *self.spare.lock();
        used.pop().unwrap_or_else(|| {
            let part = unused.as_mut().and_then(Arena::take).or_else(|| {
                let parts = if self.is_large() { self.pages.len() } else { 1 };
                unused.insert(Arena::new(parts, self.len.min(PAGE_LEN))).take()
            });
            Words::empty(part.expect("a new arena has a part"), self.kind)
        })
    }

    /// They must hold no boxed value.
    pub(super) fn give_spare_words(&self, words: Words) {
        self.spare.lock().used.push(words);
    }

    /// Calls `visit` with a page, unless the array has been dropped.
    #[inline]
    pub(super) fn with_page<R>(
        &self,
        number: usize,
        visit: impl FnOnce(&mut Page) -> R,
    ) -> Option<R> {
        self.pages[number].lock().as_deref_mut().map(visit)
    }

    /// # Safety
    /// `view` is one of this array's. The window is only used while the array, or a page, lives.
    #[inline]
    pub(super) unsafe fn address(&self, view: View, number: usize) -> PageAddress<'_> {
        assert!(number < self.pages.len(), "the page is one of the array's");
        // SAFETY: the view has a window for each page, and pages keep it only inside the array.
        let window = unsafe { WindowRef::new(view.windows.add(number)) };
        PageAddress { array: self, number, window, holding: view.holding }
    }

    fn add_view(&self, holding: HoldingIndex, clock: &ThreadClock) -> View {
        let mut views = self.views.lock();
        // A view that a concurrent thread has left still shows what it did, which speeds up checks.
        let plenty = views.vacant.len() > MAX_RIVALS;
        let reusable = views.vacant.iter().position(|view| plenty || clock.covers(view.1));
        if let Some((view, _)) = reusable.and_then(|at| views.vacant.remove(at)) {
            return View { holding, ..view };
        }
        let windows = arena::zeroed(self.pages.len());
        let view = View { windows: NonNull::from(&windows[..]).cast(), holding };
        views.all.push(windows);
        view
    }
}

/// Which page, and whose working copy of it.
#[derive(Clone, Copy)]
pub(super) struct PageAddress<'a> {
    pub(super) array: &'a State,
    pub(super) number: usize,
    pub(super) window: WindowRef,
    pub(super) holding: HoldingIndex,
}

impl PageAddress<'_> {
    fn index(&self, offset: usize) -> usize {
        self.number * PAGE_LEN + offset
    }

    pub(super) fn element_id(&self, offset: usize) -> ObjectId {
        ObjectId(self.array.id.0 + self.index(offset) as u64)
    }

    #[inline]
    pub(super) fn trace(
        &self,
        movement: Movement,
        offset: usize,
        version: Version,
        to: &mut Outbox,
    ) {
        to.transfer(movement, &self.array.label, Some(self.index(offset)), version);
    }

    #[inline]
    pub(super) fn report(&self, clashes: Vec<Clash>, stale: Option<StaleRead>, to: &mut Outbox) {
        for Clash { offset, first, second } in clashes {
            let (variable, index) = (self.array.label, Some(self.index(offset)));
            to.race(Sighting { variable, index, first, second, stale });
        }
    }
}

/// A thread's reference to its working copy of an array.
pub(in crate::memory) struct ArrayHolding {
    state: Arc<State>,
    /// One of `state`'s.
    view: View,
    /// The pages of which it may have clean copies with no open claim, longest unused first.
    kept: VecDeque<usize>,
    last_used: Epoch,
}

impl ArrayHolding {
    pub(super) fn new(state: &Arc<State>, at: HoldingIndex, clock: &ThreadClock) -> Self {
        let (view, last_used) = (state.add_view(at, clock), clock.now());
        Self { state: Arc::clone(state), view, kept: VecDeque::new(), last_used }
    }

    pub(super) fn view(&self) -> View {
        self.view
    }

    pub(in crate::memory) fn is_alive(&self) -> bool {
        !self.state.dropped.load(Relaxed)
    }

    /// Closes the thread's claim on a page.
    #[inline]
    pub(in crate::memory) fn close(
        &mut self,
        number: usize,
        clock: &ThreadClock,
        out: &mut Outbox,
    ) {
        self.last_used = clock.now();
        self.with_page(number, |page, at| page.close_claim(at, clock, out));
        if self.kept.back() == Some(&number) {
            return;
        }
        self.kept.retain(|kept| *kept != number);
        self.kept.push_back(number);
        let too_many = self.kept.len() > KEPT_PAGES;
        if let Some(oldest) = self.kept.pop_front_if(|_| too_many) {
            self.with_page(oldest, |page, at| page.evict(at.window, out));
        }
    }

    pub(in crate::memory) fn dirty_elements(&self, number: usize) -> Vec<usize> {
        self.with_page(number, |page, at| page.dirty_elements(at.window).collect())
            .unwrap_or_default()
    }

    /// See [`Page::write_back`].
    #[inline]
    pub(in crate::memory) fn write_back(
        &self,
        number: usize,
        only: Option<usize>,
        outbox: &mut Outbox,
    ) -> (usize, bool) {
        self.with_page(number, |page, at| page.write_back(at, only, outbox)).unwrap_or((0, true))
    }

    /// The thread must have no claims and nothing dirty.
    pub(in crate::memory) fn leave(self, outbox: &mut Outbox) {
        for &number in &self.kept {
            self.with_page(number, |page, at| page.evict(at.window, outbox));
        }
        self.state.views.lock().vacant.push_back((self.view, self.last_used));
    }

    #[inline]
    fn with_page<R>(
        &self,
        number: usize,
        visit: impl FnOnce(&mut Page, PageAddress<'_>) -> R,
    ) -> Option<R> {
        // SAFETY: the view is one of this array's, and is used only while the page is locked.
        let address = || unsafe { self.state.address(self.view, number) };
        self.state.with_page(number, |page| visit(page, address()))
    }
}
