//! The Fortran module, translated from the C header so that the two cannot differ.

use std::fmt::Write;

const TEMPLATE: &str = include_str!("module.f90.in");

/// The pointer arguments that stand for one number. All others are arrays.
const SCALARS: [&str; 5] = ["t", "reached", "number", "value", "order"];

pub fn module(header: &str) -> Result<String, Box<dyn std::error::Error>> {
    let [mut constants, mut callbacks, mut functions] = [const { String::new() }; 3];
    let mut code = String::new();
    for line in header.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["#define", name, value] => {
                writeln!(constants, "  integer(c_int), parameter :: {name} = {value}")?;
            }
            _ if line.starts_with(['#', '/', '}']) || line.starts_with("extern") => {}
            _ => code += line,
        }
    }
    for declaration in code.split(';') {
        let Some((head, arguments)) = declaration.trim_end_matches(')').rsplit_once('(') else {
            continue;
        };
        let (is_callback, name) = (head.starts_with("typedef"), last_word(head));
        let interface = interface(name, head.starts_with("const char"), arguments)?;
        *(if is_callback { &mut callbacks } else { &mut functions }) += &interface;
    }
    Ok(TEMPLATE
        .replace("@CONSTANTS@\n", &constants)
        .replace("@CALLBACKS@\n", &callbacks)
        .replace("@FUNCTIONS@\n", &functions))
}

fn last_word(text: &str) -> &str {
    text.trim_end_matches(')').rsplit([' ', '*']).next().unwrap_or_default()
}

fn interface(name: &str, returns_text: bool, arguments: &str) -> Result<String, String> {
    let arguments: Vec<_> =
        arguments.split(',').map(str::trim).filter(|argument| *argument != "void").collect();
    let names = arguments.iter().map(|own| last_word(own)).collect::<Vec<_>>().join(", ");
    // A wrapper in the template takes the name of a function that passes text.
    let has_text = returns_text || arguments.iter().any(|own| own.starts_with("const char"));
    let own = if has_text { format!("{name}_c") } else { name.to_owned() };
    let binding = if has_text { format!("bind(c, name='{name}')") } else { "bind(c)".to_owned() };
    let result = if returns_text { "type(c_ptr)" } else { "integer(c_int)" };
    let mut text =
        format!("    {result} function {own}({names}) &\n        {binding}\n      import\n");
    for argument in arguments {
        text += &format!("      {}\n", dummy(argument)?);
    }
    Ok(text + "    end function\n")
}

fn dummy(argument: &str) -> Result<String, String> {
    let name = last_word(argument);
    let full = argument[..argument.len() - name.len()].trim();
    let intent = if full.starts_with("const ") { ", intent(in)" } else { "" };
    let kind = match full.trim_start_matches("const ") {
        "limm_solver **" => return Ok(format!("type(c_ptr), intent(out) :: {name}")),
        "limm_solver *" | "void *" => return Ok(format!("type(c_ptr), value :: {name}")),
        callback if callback.ends_with("_fn") => {
            return Ok(format!("procedure({callback}), optional :: {name}"));
        }
        "int" | "int *" => "integer(c_int)",
        "int64_t" | "int64_t *" => "integer(c_int64_t)",
        "double" | "double *" => "real(c_double)",
        "char *" => "character(kind=c_char)",
        other => return Err(format!("the type {other} has no Fortran form; add one")),
    };
    Ok(match (full.ends_with('*'), SCALARS.contains(&name)) {
        (false, _) => format!("{kind}, value :: {name}"),
        (true, true) => format!("{kind} :: {name}"),
        (true, false) => format!("{kind}{intent} :: {name}(*)"),
    })
}
