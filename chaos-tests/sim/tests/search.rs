//! The `faro-sim` command.

use std::process::Command;

fn simulate(args: &[&str]) -> (String, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_faro-sim"))
        .args(args)
        .output()
        .unwrap();
    let [said, told] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(output.status.success(), "{said}");
    (said, told)
}

#[test]
fn a_fixed_slice_of_seeds_passes() {
    let (said, _) = simulate(&["0..24"]);
    assert!(said.starts_with("24 seeds passed and 0 failed"), "{said}");
}

#[test]
fn a_seed_replays_exactly_and_another_seed_does_not() {
    // The trace is a hash of every packet and of its time, and the story has every line of every log.
    let run = |seed| {
        let (said, story) = simulate(&[seed, "--verbose"]);
        (said.split_once("trace").unwrap().1.to_owned(), story)
    };
    let runs = ["2", "5"].map(run);
    assert!(runs == ["2", "5"].map(run), "a seed has run in two ways");
    assert_ne!(runs[0].0, runs[1].0);
    assert!(runs[0].1.lines().count() > 500);
}
