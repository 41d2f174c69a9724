//! Takes a person's answers from standard input. On a terminal, only what is typed after a prompt answers it.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use experiments::Question;

use crate::output::say;

/// How often a job in the background looks whether it has been brought to the foreground.
const LOOK: Duration = Duration::from_millis(200);

/// The campaign may end while nobody answers, so the wait has a thread of its own.
pub(super) struct Answers(Sender<Question>);

/// Whether the terminal's input is another job's, as after `flowloop run PLAN &`.
fn is_in_background() -> bool {
    #[cfg(unix)]
    return nix::unistd::tcgetpgrp(io::stdin()).is_ok_and(|group| group != nix::unistd::getpgrp());
    #[cfg(not(unix))]
    false
}

/// A pipe or a file is left as it is, since a script gives its answers beforehand on purpose.
fn discard_typed() {
    #[cfg(windows)]
    win32::discard_typed();
    #[cfg(unix)]
    if !is_in_background() {
        nix::sys::termios::tcflush(io::stdin(), nix::sys::termios::FlushArg::TCIFLUSH)
            .unwrap_or(());
    }
}

impl Answers {
    pub(super) fn start() -> Self {
        let (questions, asked) = mpsc::channel();
        std::thread::spawn(move || {
            asked
                .iter()
                .for_each(|question| take_answer(question, &asked))
        });
        Self(questions)
    }

    pub(super) fn ask(&self, prompt: &str, question: Question) {
        discard_typed();
        let shown = Instant::now();
        say(prompt);
        // Ctrl-S has held the prompt back, so it was not what any key was pressed for.
        if shown.elapsed() > LOOK {
            discard_typed();
        }
        drop(self.0.send(question));
    }
}

/// Reads until a question has a good answer. At the end of the input, it goes unanswered.
fn take_answer(mut question: Question, asked: &Receiver<Question>) {
    loop {
        if is_in_background() {
            say("This job is in the background. To answer, bring it back with `fg`.");
            while is_in_background() {
                std::thread::sleep(LOOK);
            }
            discard_typed();
            question = asked.try_iter().last().unwrap_or(question);
            say(&question.text);
        }
        let mut line = String::new();
        match io::stdin().read_line(&mut line) {
            Ok(1..) => {}
            Err(_) if io::stdin().is_terminal() && is_in_background() => continue,
            _ => return,
        }
        // If that question has timed out meanwhile, this line answers the one now on the screen.
        question = asked.try_iter().last().unwrap_or(question);
        match question.answer(line.trim_end()) {
            Ok(()) => return,
            Err(error) => say(format!("{error}; try again:")),
        }
    }
}
