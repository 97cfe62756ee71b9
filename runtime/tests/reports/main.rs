//! What reports say, and where they go.
//!
//! `INSTA_UPDATE=always cargo test -p workmem --test reports` renews the snapshots, and the report
//! in the manual.

#![cfg(feature = "check")]

mod atomics;
mod child;
mod diagnosis;
mod facts;
mod files;
mod known_races;
mod limits;
mod locks;
mod manual;
mod models;
mod signals;
mod stacks;
mod stored;
mod stuck;
mod support;
mod terminal;
