//! The order that pipes, sockets and event descriptors give: a write is before the read that gets it.
//!
//! Closing counts as a write, and being told by `poll` that there is something to read as a read. A
//! `connect` is before its `accept`, and adding a descriptor to an epoll set before its events.
//!
//! # Where it orders too much
//!
//! Connections to one Unix socket's path share a channel. What comes from another process may be an
//! answer, so it follows every write that this process has not read itself.

mod channel;
mod identity;

use std::ffi::c_int;
use std::hash::{BuildHasher, Hash};
use std::sync::LazyLock;

use rustc_hash::{FxBuildHasher, FxHashMap};
use workmem::__instrumented::{AnySite, Exports, InstrumentedThread, ObjectId, Reason, Role};

use crate::os::{Lock, real};
use channel::Channel;
use identity::{Identity, identify};
pub(crate) use identity::{Name, has_room, is_pollable, is_writable, patience};

const WRITE: Reason = Reason::new("write", "descriptor", Role::Signal);
const CLOSE: Reason = Reason::new("close", "descriptor", Role::Incidental);
const READ: Reason = Reason::new("read", "descriptor", Role::Signal);
const WATCH: Reason = Reason::new("epoll_ctl", "descriptor", Role::Incidental);

/// A table keeps at least this many of the entries that were used last.
const REMEMBERED: usize = 8192;

static STATE: LazyLock<Lock<State>> = LazyLock::new(Lock::default);

/// One direction of a pipe or of a connection.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Route {
    Pipe(u64),
    /// To one end of a socket pair, by its inode.
    Paired(u64),
    Stream {
        from: Name,
        to: Name,
    },
    /// Datagrams, and requests to connect.
    To(Name),
    Event(AnonymousId),
    /// From `epoll_ctl` to the events that carry its token.
    Watched {
        set: AnonymousId,
        token: u64,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct AnonymousId(u64);

/// A map that forgets what has not been used for long, so that it need not see descriptors close.
struct Recent<K, V> {
    new: FxHashMap<K, V>,
    old: FxHashMap<K, V>,
}

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self { new: FxHashMap::default(), old: FxHashMap::default() }
    }
}

impl<K: Copy + Eq + Hash, V> Recent<K, V> {
    fn get(&mut self, key: K) -> Option<&mut V> {
        self.new.extend(self.old.remove_entry(&key));
        self.new.get_mut(&key)
    }

    /// Returns the values that are forgotten to make room.
    fn insert(&mut self, key: K, value: V) -> impl Iterator<Item = V> + use<K, V> {
        let forgotten = (self.new.len() >= REMEMBERED)
            .then(|| std::mem::replace(&mut self.old, std::mem::take(&mut self.new)));
        self.old.remove(&key);
        self.new.insert(key, value);
        forgotten.into_iter().flat_map(FxHashMap::into_values)
    }
}

#[derive(Default)]
struct State {
    channels: Recent<Route, Channel>,
    /// The writes to channels that have been forgotten.
    forgotten: Exports,
    /// The pipes and socket pairs that this process made, each with its other end.
    other_ends: Recent<Identity, Identity>,
    /// The event and epoll descriptors that it made, by number.
    anonymous: FxHashMap<c_int, Anonymous>,
    anonymous_made: u64,
    /// The descriptors in epoll sets, by their tokens.
    watched: Recent<(AnonymousId, u64), c_int>,
    /// Whether some epoll set has had a descriptor that another process could write to.
    watches_outsiders: bool,
    is_forked: bool,
}

#[derive(Clone, Copy)]
struct Anonymous {
    id: AnonymousId,
    is_epoll: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    In,
    Out,
}

impl State {
    fn route(
        &mut self,
        descriptor: c_int,
        direction: Direction,
        to: Option<Name>,
    ) -> Option<Route> {
        let is_out = direction == Direction::Out;
        Some(match identify(descriptor)? {
            Identity::Pipe(inode) => Route::Pipe(inode),
            Identity::Anonymous => Route::Event(self.anonymous.get(&descriptor)?.id),
            socket @ Identity::Socket(inode) => match self.other_ends.get(socket) {
                Some(&mut Identity::Socket(other)) => {
                    Route::Paired(if is_out { other } else { inode })
                }
                _ => {
                    let (own, peer) = (Name::of(descriptor), Name::of_peer(descriptor));
                    match (identity::is_datagram(descriptor), is_out) {
                        (true, true) => Route::To(to.unwrap_or(peer)),
                        (true, false) => Route::To(own),
                        (false, _)
                            if peer == Name::default() && identity::is_listening(descriptor) =>
                        {
                            Route::To(own)
                        }
                        (false, true) => Route::Stream { from: own, to: peer },
                        (false, false) => Route::Stream { from: peer, to: own },
                    }
                }
            },
        })
    }

    fn channel(&mut self, route: Route) -> &mut Channel {
        if self.channels.get(route).is_none() {
            let mut channel = Channel::default();
            channel.delivered.join(&self.forgotten);
            self.channels
                .insert(route, channel)
                .for_each(|old| old.add_all_to(&mut self.forgotten));
        }
        self.channels.get(route).expect("it has just been added")
    }

    /// What a read must import that has met all but the last `unread_bytes` on `route`.
    fn receive(&mut self, route: Route, unread_bytes: impl FnOnce() -> usize) -> Exports {
        if let Some(channel) = self.channels.get(route).filter(|channel| channel.has_writer) {
            channel.read(unread_bytes);
            return channel.delivered.clone();
        }
        if let Route::Event(_) = route {
            return self.forgotten.clone();
        }
        let (Recent { new, old }, mut all) = (&self.channels, self.forgotten.clone());
        let unanswered = new.values().chain(old.values()).filter(|channel| !channel.has_reader);
        unanswered.for_each(|channel| channel.add_all_to(&mut all));
        all
    }

    fn is_internal(&mut self, descriptor: c_int) -> bool {
        match identify(descriptor) {
            Some(Identity::Anonymous) => self
                .anonymous
                .get(&descriptor)
                .is_some_and(|it| !(it.is_epoll && self.watches_outsiders)),
            identity => identity.is_some_and(|identity| self.other_ends.get(identity).is_some()),
        }
    }
}

/// No object in memory has such an id.
fn object(route: Route) -> ObjectId {
    ObjectId(FxBuildHasher.hash_one(route) | 1 << 63)
}

/// A write that has exported, and has yet to return.
pub(crate) struct Sending(Route, usize);

impl Sending {
    /// Call before writing up to `bytes`. A datagram may go `to` another socket than the peer.
    pub(crate) fn begin(
        thread: &InstrumentedThread,
        descriptor: c_int,
        (bytes, to): (usize, Option<Name>),
        site: AnySite,
    ) -> Option<Self> {
        let mut state = STATE.lock();
        // Nothing answers what is printed.
        (descriptor > libc::STDERR_FILENO || state.is_internal(descriptor)).then_some(())?;
        let route = state.route(descriptor, Direction::Out, to)?;
        thread.export(state.channel(route).begin_write(bytes), &WRITE, object(route), site);
        Some(Self(route, bytes))
    }

    pub(crate) fn end(self, written: usize) {
        STATE.lock().channel(self.0).end_write(self.1.saturating_sub(written));
    }
}

/// How far a thread has come in what a descriptor has for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// It knows that something has come.
    Seen,
    Read,
    /// It knows that no more will.
    End,
}

impl Progress {
    /// What these events of `poll` or of epoll tell, which have the same bits.
    pub(crate) fn of_events(events: u32) -> Option<Self> {
        match events as c_int {
            events if events & (libc::EPOLLHUP | libc::EPOLLRDHUP) != 0 => Some(Self::End),
            events => (events & libc::EPOLLIN != 0).then_some(Self::Seen),
        }
    }
}

/// Call after a read, or a poll, that was not in vain.
pub(crate) fn received(
    thread: &InstrumentedThread,
    descriptor: c_int,
    progress: Progress,
    site: AnySite,
) {
    let mut state = STATE.lock();
    if let Some(route) = state.route(descriptor, Direction::In, None) {
        let unread =
            || if progress == Progress::Read { identity::unread_bytes(descriptor) } else { 0 };
        let mut exports = state.receive(route, unread);
        if let Some(channel) = state.channels.get(route).filter(|_| progress == Progress::End) {
            exports.join(&channel.closed);
        }
        thread.import(&exports, &READ, object(route), site);
    }
}

/// Call before a `shutdown` or a `close`.
pub(crate) fn hanging_up(thread: &InstrumentedThread, descriptor: c_int, site: AnySite) {
    let mut state = STATE.lock();
    let route = state.route(descriptor, Direction::Out, None).filter(|route| match route {
        Route::Pipe(_) => identity::is_writable(descriptor),
        route => matches!(route, Route::Paired(_) | Route::Stream { .. }),
    });
    if let Some(route) = route {
        thread.export(&mut state.channel(route).closed, &CLOSE, object(route), site);
    }
}

/// Call before a `connect`.
pub(crate) fn connecting(thread: &InstrumentedThread, to: Name, site: AnySite) {
    let route = Route::To(to);
    let mut state = STATE.lock();
    let channel = state.channel(route);
    channel.has_writer = true;
    thread.export(&mut channel.delivered, &WRITE, object(route), site);
}

/// Call after an `accept`.
pub(crate) fn accepted(thread: &InstrumentedThread, listener: c_int, site: AnySite) {
    let route = Route::To(Name::of(listener));
    thread.import(&STATE.lock().receive(route, || 0), &READ, object(route), site);
}

/// Call before a descriptor is added to an epoll set, or given another token there.
pub(crate) fn watching(
    thread: &InstrumentedThread,
    epoll: c_int,
    descriptor: c_int,
    token: u64,
    site: AnySite,
) {
    let mut state = STATE.lock();
    state.watches_outsiders |= !state.is_internal(descriptor);
    if let Some(&Anonymous { id: set, .. }) = state.anonymous.get(&epoll) {
        let route = Route::Watched { set, token };
        state.watched.insert((set, token), descriptor).for_each(drop);
        let channel = state.channel(route);
        channel.has_reader = true;
        thread.export(&mut channel.delivered, &WATCH, object(route), site);
    }
}

/// Call for each event from an epoll set.
pub(crate) fn polled(
    thread: &InstrumentedThread,
    epoll: c_int,
    token: u64,
    events: u32,
    site: AnySite,
) {
    let mut state = STATE.lock();
    let Some(&Anonymous { id: set, .. }) = state.anonymous.get(&epoll) else { return };
    let route = Route::Watched { set, token };
    thread.import(&state.channel(route).delivered, &WATCH, object(route), site);
    let descriptor = state.watched.get((set, token)).copied();
    drop(state);
    if let Some((descriptor, progress)) = descriptor.zip(Progress::of_events(events)) {
        received(thread, descriptor, progress, site);
    }
}

/// Call after `pipe` or `socketpair`.
pub(crate) fn made_pair(ends: [c_int; 2]) {
    if let [Some(one), Some(other)] = ends.map(identify) {
        let other_ends = &mut STATE.lock().other_ends;
        other_ends.insert(one, other).chain(other_ends.insert(other, one)).for_each(drop);
    }
}

/// Call after `eventfd` or `epoll_create`.
pub(crate) fn made_anonymous(descriptor: c_int, is_epoll: bool) {
    let mut state = STATE.lock();
    state.anonymous_made += 1;
    let id = AnonymousId(state.anonymous_made);
    state.anonymous.insert(descriptor, Anonymous { id, is_epoll });
}

/// Call after `dup` or the like.
pub(crate) fn duplicated(old: c_int, new: c_int) {
    let anonymous = &mut STATE.lock().anonymous;
    match anonymous.get(&old) {
        Some(&known) => anonymous.insert(new, known),
        None => anonymous.remove(&new),
    };
}

/// Call before `close`.
pub(crate) fn closing(descriptor: c_int) {
    STATE.lock().anonymous.remove(&descriptor);
}

/// Call in a forked child, which shares its descriptors with its parent.
pub(crate) fn after_fork() {
    STATE.lock().is_forked = true;
}

/// Whether this process made both ends of it.
pub(crate) fn is_internal(descriptor: c_int) -> bool {
    STATE.lock().is_internal(descriptor)
}

/// Whether neither a time-out nor another process can end a wait for the descriptor.
pub(crate) fn only_own_threads_end_a_wait(descriptor: c_int) -> bool {
    let has_timeout = |is_write| patience(descriptor, is_write).flatten().is_some();
    let mut state = STATE.lock();
    // A child that has ended may have left the descriptor to a child of its own.
    let may_be_shared = state.is_forked || real::has_children() || real::has_had_children();
    state.is_internal(descriptor) && !may_be_shared && !has_timeout(false) && !has_timeout(true)
}
