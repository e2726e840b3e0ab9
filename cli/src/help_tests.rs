//! The examples in `--help` and in the manual are commands that the binary accepts.

use clap::{Command, CommandFactory, Parser};

use crate::Arguments;

/// The words of each `gatepass …` in the text, up to a pipe, a redirection or a comment.
pub(crate) fn examples(text: &str) -> Vec<Vec<String>> {
    let words = |line: &str| {
        let words = shlex::split(line).unwrap_or_else(|| panic!("a shell cannot read: {line}"));
        words.into_iter().take_while(|word| !matches!(word.as_str(), "|" | ">" | "<")).collect()
    };
    text.lines().filter_map(|line| line.find("gatepass ").map(|start| words(&line[start..]))).collect()
}

fn assert_parses(example: &[String]) {
    if let Err(error) = Arguments::try_parse_from(example) {
        panic!("{}\n{error}", example.join(" "));
    }
}

fn check(command: &Command, path: &str) -> usize {
    let shown = examples(&command.get_after_help().map(ToString::to_string).unwrap_or_default());
    assert!(shown.iter().any(|example| example.join(" ").starts_with(path)), "`{path}` has no example of itself");
    shown.iter().for_each(|example| assert_parses(example));
    for argument in command.get_arguments() {
        assert!(argument.get_help().is_some(), "{argument:?} of `{path}` has no help");
    }
    let visible = command.get_subcommands().filter(|inner| !inner.is_hide_set());
    1 + visible.map(|inner| check(inner, &format!("{path} {}", inner.get_name()))).sum::<usize>()
}

#[test]
fn every_command_has_an_example_that_parses() {
    Arguments::command().debug_assert();
    assert!(check(&Arguments::command(), "gatepass") > 50);
}

#[test]
fn the_manuals_examples_parse() {
    let manual = include_str!("../../docs/reference/commands.md");
    let blocks = manual.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let shown: Vec<_> = blocks.flat_map(examples).collect();
    assert!(shown.len() > 10);
    shown.iter().for_each(|example| assert_parses(example));
}
