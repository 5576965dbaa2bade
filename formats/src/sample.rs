//! The one way in which pages are sampled: by the recorder, by the profile and for replays.

/// Which of the `stretch`th run of `one_in` neighbours stands for them all. So a sample is even
/// through an object, and the same in every epoch. `tracer/bpf/repeats.h` makes the same choice.
#[inline]
pub fn chosen(seed: u64, stretch: u64, one_in: u64) -> u64 {
    let mix = |hash: u64, value: u64| {
        let hash = (hash ^ value).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        hash ^ hash >> 32
    };
    mix(mix(0, seed), stretch) % one_in
}
