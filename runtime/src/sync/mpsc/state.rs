//! What is in a channel. Nothing here blocks, makes an edge or drops a message.
//!
//! A bounded channel has *places*. A send uses one up, and a receive frees it, leaving its export
//! for the send that uses the place next. A rendezvous has none of its own: the receiver brings
//! one, and takes it away again when it leaves.

use std::collections::VecDeque;

use crate::edges::SyncClock;
use crate::scheduler::SyncState;

pub(super) struct Message<T> {
    pub(super) value: T,
    pub(super) export: SyncClock,
}

/// Names a send that is waiting for a place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Ticket(u64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Capacity {
    Unbounded,
    Bounded(usize),
    Rendezvous,
}

/// What became of a message.
pub(super) enum Sent<T> {
    /// It is in the channel. With the export that freed its place, if that was used before.
    Accepted(Option<SyncClock>),
    Full(Message<T>),
    /// With the export of the receiver's drop.
    Disconnected(T, SyncClock),
}

pub(super) enum Received<T> {
    Message(Message<T>),
    Empty,
    /// With the exports of the senders' drops.
    Disconnected(SyncClock),
}

pub(super) struct State<T> {
    capacity: Capacity,
    messages: VecDeque<Message<T>>,
    received: u64,
    unused_places: usize,
    freed_places: VecDeque<SyncClock>,
    waiting: VecDeque<(Ticket, Message<T>)>,
    /// Sends that were given a place, and have yet to notice.
    admitted: Vec<(Ticket, SyncClock)>,
    tickets_issued: u64,
    senders: usize,
    sender_drops: SyncClock,
    receiver_drop: Option<SyncClock>,
}

impl<T> SyncState for State<T> {}

impl<T> State<T> {
    pub(super) fn new(capacity: Capacity) -> Self {
        Self {
            capacity,
            messages: VecDeque::new(),
            received: 0,
            unused_places: if let Capacity::Bounded(places) = capacity { places } else { 0 },
            freed_places: VecDeque::new(),
            waiting: VecDeque::new(),
            admitted: Vec::new(),
            tickets_issued: 0,
            senders: 1,
            sender_drops: SyncClock::new(),
            receiver_drop: None,
        }
    }

    /// How many messages have been received.
    pub(super) fn head(&self) -> u64 {
        self.received
    }

    /// How many messages have come in. The senders' hanging up counts as one more.
    pub(super) fn tail(&self) -> u64 {
        self.received + self.messages.len() as u64 + u64::from(self.senders == 0)
    }

    pub(super) fn has_receiver(&self) -> bool {
        self.receiver_drop.is_none()
    }

    pub(super) fn try_send(&mut self, message: Message<T>) -> Sent<T> {
        if let Some(export) = &self.receiver_drop {
            return Sent::Disconnected(message.value, export.clone());
        }
        let freed_by = if self.capacity == Capacity::Unbounded {
            None
        } else if self.unused_places > 0 {
            self.unused_places -= 1;
            None
        } else if let Some(export) = self.freed_places.pop_front() {
            Some(export)
        } else {
            return Sent::Full(message);
        };
        self.messages.push_back(message);
        Sent::Accepted(freed_by)
    }

    /// Lines a message up for the next free place.
    pub(super) fn line_up(&mut self, message: Message<T>) -> Ticket {
        let ticket = Ticket(self.tickets_issued);
        self.tickets_issued += 1;
        self.waiting.push_back((ticket, message));
        ticket
    }

    pub(super) fn is_settled(&self, ticket: Ticket) -> bool {
        self.receiver_drop.is_some() || self.admitted.iter().any(|(other, _)| *other == ticket)
    }

    /// What became of a message that was lined up. `None` until that is settled.
    pub(super) fn redeem(&mut self, ticket: Ticket) -> Option<Sent<T>> {
        if let Some(at) = self.admitted.iter().position(|(other, _)| *other == ticket) {
            return Some(Sent::Accepted(Some(self.admitted.swap_remove(at).1)));
        }
        let export = self.receiver_drop.clone()?;
        Some(Sent::Disconnected(self.withdraw(ticket)?, export))
    }

    /// Takes a message out of the line, unless it has been given a place.
    pub(super) fn withdraw(&mut self, ticket: Ticket) -> Option<T> {
        let at = self.waiting.iter().position(|(other, _)| *other == ticket)?;
        Some(self.waiting.remove(at)?.1.value)
    }

    pub(super) fn free_place(&mut self, export: SyncClock) {
        match self.waiting.pop_front() {
            Some((ticket, message)) => {
                self.messages.push_back(message);
                self.admitted.push((ticket, export));
            }
            None => self.freed_places.push_back(export),
        }
    }

    /// Whether a receive needs no wait.
    pub(super) fn has_answer(&self) -> bool {
        !self.messages.is_empty() || self.senders == 0
    }

    /// Ends a receive, whose `export` goes with the place that it frees or has brought.
    pub(super) fn receive(&mut self, export: Option<SyncClock>) -> Received<T> {
        if self.capacity == Capacity::Rendezvous {
            if let Some(export) = export {
                self.free_place(export);
            }
            self.freed_places.clear();
        } else if let Some(export) = export.filter(|_| !self.messages.is_empty()) {
            self.free_place(export);
        }
        self.received += u64::from(!self.messages.is_empty());
        match self.messages.pop_front() {
            Some(message) => Received::Message(message),
            None if self.senders == 0 => Received::Disconnected(self.sender_drops.clone()),
            None => Received::Empty,
        }
    }

    pub(super) fn add_sender(&mut self) {
        self.senders += 1;
    }

    pub(super) fn remove_sender(&mut self, export: &SyncClock) {
        self.senders -= 1;
        self.sender_drops.join(export);
    }

    /// Returns the messages that will never be received.
    pub(super) fn remove_receiver(&mut self, export: SyncClock) -> VecDeque<Message<T>> {
        self.receiver_drop = Some(export);
        std::mem::take(&mut self.messages)
    }
}
