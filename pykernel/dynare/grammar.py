"""The grammars of a file's statements, of its macro expressions and of MATLAB's."""

from functools import partial

from ..equations import syntax

_STATEMENTS = rf"""
assignment: NAME "=" value
declaration: [attributes] ","? (NAME _TEX? _attributes? ","?)+
shock: NAME [","? NAME] ["=" value]
trend: NAME "(" value ")"
estimate: NAME [NAME] field*
{syntax.EQUATIONS.lstrip()}
attributes: "(" tag ("," tag)* ")"
_attributes: attributes
field: "," [value]
_TEX: /\$[^$]*\$/
"""

_MACRO = r"""
expression: either
definition: NAME [arguments] ["=" either]
loop: targets "in" either ["when" either]

arguments: "(" NAME ("," NAME)* ")"
targets: NAME | "(" NAME ("," NAME)* ")"
?either: both ("||" both)*
?both: value ("&&" value)*
?value: ordered | value EQUAL ordered
?ordered: member | ordered ORDER member -> value
?member: span ("in" span)?
?span: sets (":" sets (":" sets)?)?
?sets: common (UNION common)*
?common: negation | negation (COMMON negation)+ -> sets
?negation: sum | "!" negation -> negated
?atom: NUMBER | NAME | STRING | "(" either ")"
    | NAME "(" either ("," either)* ")" -> call
    | NAME "[" either ("," either)* "]" -> item
    | "(" either ("," either)+ ")" -> tuple
    | "[" (either ("," either)*)? "]" -> array
    | "[" either "for" targets "in" either ["when" either] "]" -> mapped
    | "[" either "when" either "]" -> filtered
    | CAST signed -> cast
CAST.2: /\((bool|real|string|tuple|array)\)/
UNION: "|"
COMMON: "&"
EQUAL: "==" | "!="
ORDER: "<=" | ">=" | "<" | ">"
STRING: /"[^"]*"/
"""

_MATLAB = r"""
expression: argument

?argument: either | "@" NAME -> handle | "@" "(" (NAME ("," NAME)*)? ")" argument -> anonymous
?either: both | either EITHER both -> shortcut
?both: any_of | both BOTH any_of -> shortcut
?any_of: all_of | any_of OR all_of -> value
?all_of: compared | all_of AND compared -> value
?compared: span | compared COMPARE span -> value
?span: terms (":" terms (":" terms)?)?
?terms: factors | factors (SIGN factors)+ -> sum
?factors: unary | unary (BY unary)+ -> product
?unary: raised | (SIGN | NOT) unary -> signed
?raised: atom | raised RAISE raising -> product | raised "'" -> transposed
?raising: atom | SIGN raising -> signed
?atom: NUMBER | STRING | named | "(" argument ")" | "[" (row (";" row)* ";"?)? "]" -> rows
    | "{" (row (";" row)* ";"?)? "}" -> cell
?named: NAME | named "." NAME -> field | named ".(" either ")" -> chosen
    | named "(" (subscript ("," subscript)*)? ")" -> call
    | named "{" subscript ("," subscript)* "}" -> content
?subscript: argument | ":" -> all
row: either ("," either)* ","?
EITHER: "||"
BOTH: "&&"
OR: "|"
AND: "&"
NOT: "~"
BY: ".*" | "./" | "*" | "/" | "\\"
RAISE: ".^" | "^"
STRING: /'[^']*'|"[^"]*"/
"""

parse = partial(syntax.parse, grammar=_STATEMENTS)
parse_macro = partial(syntax.parse, grammar=_MACRO)
parse_matlab = partial(syntax.parse, grammar=_MATLAB)
