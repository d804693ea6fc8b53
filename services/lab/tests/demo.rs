//! The demo, run as a user runs it.
#![cfg(test)]

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};

fn demo(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_kedge-lab"));
    command.arg("demo").args(arguments);
    command
}

#[test]
fn the_demo_ends_with_equal_keys() {
    for arguments in [&[][..], &["all", "--scheme", "profile-b"]] {
        let output = demo(arguments).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        assert!(String::from_utf8_lossy(&output.stdout).contains("The keys are equal."));
    }
}

#[test]
fn the_commands_that_it_prints_do_the_whole_job_with_curl() {
    let mut demo = demo(&["--keep"]).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
    let script: Vec<_> = lines
        .by_ref()
        .skip_while(|line| !line.starts_with("sbi()"))
        .take_while(|line| !line.is_empty())
        .collect();
    let output = Command::new("sh").args(["-ec", &script.join("\n")]).output().unwrap();
    kill_process(Pid::from_child(&demo), Signal::INT).unwrap();
    assert!(demo.wait().unwrap().success());

    let output = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let (answers, k_af) = output.split_once("the phone's K_AF: ").expect(&output);
    assert!(answers.contains("AUTHENTICATION_SUCCESS"), "{output}");
    assert!(answers.contains(&format!(r#""kaf":"{}""#, k_af.lines().next().unwrap())), "{output}");
    assert!(output.contains(r#""welcome":"imsi-001010000000001""#), "{output}");
}
