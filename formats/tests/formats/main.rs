//! Tests of the crate through its public interface.

mod binary;
mod columns;
mod common;
mod damage;
mod detail;
mod exports;
mod follow;
mod golden;
mod hostile;
mod inputs;
mod layouts;
mod round_trip;
mod sample;
mod segments;
mod tables;
mod tools;
mod workloads;
