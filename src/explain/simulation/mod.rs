//! `explain` on simulated networks, behind a model of the user's resolver.

mod generated;
mod host;
mod resolvers;
mod scene;
mod zones;
