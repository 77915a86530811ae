"""The language server, through a real client, and the files for editors."""

import asyncio
import json
import re
import sys

import pytest
import pytest_lsp
from lsprotocol import types
from pytest_lsp import ClientServerConfig, LanguageClient, client_capabilities
from support import EXAMPLES, ROOT, command
from test_failures import hard

from choreo_dialect.diagnostics import Diagnostic, Note, Position
from choreo_tools.lsp import convert
from choreo_tools.lsp.document import Document
from choreo_tools.lsp.index import Index, describe
from choreo_tools.lsp.text import Text

RING = (EXAMPLES / "ring_sum.pvl").read_text()
URI = "file:///project/ring.pvl"
FILE = types.TextDocumentIdentifier(URI)


def place(text, marked):
    """The position of the `|` in `marked`, which is otherwise a part of an ASCII text."""
    before = text[: text.index(marked.replace("|", "", 1)) + marked.index("|")]
    return types.Position(before.count("\n"), len(before.rpartition("\n")[2]))


class Editor:
    def __init__(self, client):
        self.client, self.version, self.verdicts = client, 0, []
        client.feature("choreo/verdict")(lambda params: self.verdicts.append(params.verdict))

    async def start(self, encoding="utf-16"):
        capabilities = client_capabilities("visual-studio-code")
        capabilities.general.position_encodings = [encoding]
        await self.client.initialize_session(types.InitializeParams(capabilities))

    async def until(self, condition):
        async with asyncio.timeout(120):
            while not condition():
                await asyncio.sleep(0.02)

    async def type(self, text):
        """The diagnostics for this text."""
        self.client.diagnostics.pop(URI, None)
        self.version += 1
        if self.version == 1:
            item = types.TextDocumentItem(URI, "pvl", 1, text)
            self.client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        else:
            file = types.VersionedTextDocumentIdentifier(self.version, URI)
            change = types.TextDocumentContentChangeWholeDocument(text)
            self.client.text_document_did_change(types.DidChangeTextDocumentParams(file, [change]))
        await self.until(lambda: URI in self.client.diagnostics)
        return list(self.client.diagnostics[URI])

    def save(self):
        self.verdicts.clear()
        self.client.text_document_did_save(types.DidSaveTextDocumentParams(FILE))

    async def prove(self):
        self.save()
        await self.until(lambda: set(self.verdicts) - {"proving"})
        return self.verdicts[-1]

    def progress(self):
        reports = self.client.progress_reports.values()
        return [report.message for one in reports for report in one if report.message]


@pytest_lsp.fixture(config=ClientServerConfig([sys.executable, "-m", "choreo_tools", "lsp"]))
async def client(lsp_client: LanguageClient):
    yield
    await lsp_client.shutdown_session()


@pytest.mark.asyncio
async def test_errors_and_navigation_while_typing(client):
    await (editor := Editor(client)).start()
    assert await editor.type(RING) == []
    (error,) = await editor.type(wrong := RING.replace("inbox + own;", "inbox + onw;"))
    assert (error.code, error.range.start) == ("unknown-name", place(wrong, "|onw"))
    assert error.message.endswith("help: did you mean `own`?")

    half = RING.replace("class Node {", "class Node {\n  int (")
    assert [error.code for error in await editor.type(half)] == ["syntax"]
    assert await editor.prove() == "rejected"
    await editor.type(RING)
    await editor.type(half)
    call = place(half, "].ab|sorb()")
    hover = await client.text_document_hover_async(types.HoverParams(FILE, call))
    assert "\\old(hops) + 1;\nvoid absorb()" in hover.contents.value
    target = await client.text_document_definition_async(types.DefinitionParams(FILE, call))
    assert target.range.start == place(half, "void |absorb")
    outline = await client.text_document_document_symbol_async(types.DocumentSymbolParams(FILE))
    assert [symbol.name for symbol in outline] == ["window", "Node", "RingSum"]
    assert [symbol.name for symbol in outline[2].children] == ["nodes", "run"]
    nowhere = types.HoverParams(FILE, types.Position(999, 999))
    assert await client.text_document_hover_async(nowhere) is None


@pytest.mark.asyncio
@pytest.mark.parametrize(
    ("encoding", "column"),
    [
        ("utf-16", 21),
        pytest.param("utf-8", 24, marks=pytest.mark.slow),
        pytest.param("utf-32", 20, marks=pytest.mark.slow),
    ],
)
async def test_columns_are_in_the_agreed_units(client, encoding, column):
    await (editor := Editor(client)).start(encoding)
    (error,) = await editor.type("// \f\u2028\r\n/*é😀*/ void f() { x = 1; }".replace("{", "{ "))
    start, end = error.range.start, error.range.end
    assert (start.line, start.character, end.character) == (1, column - 1, column)


@pytest.mark.asyncio
async def test_a_save_proves(client):
    await (editor := Editor(client)).start()
    text = "requires n > 0; void g(int n) {}\nvoid f() {\n  g(0);\n}\n"
    await editor.type(text)
    assert await editor.prove() == "failed"
    (error,) = client.diagnostics[URI]
    assert (error.code, error.range.start.line) == ("precondition", 2)
    assert error.related_information[0].location.range.start.line == 0
    (moved,) = await editor.type("\n" + text)
    assert moved.range.start.line == 3
    assert await editor.type(text.replace("g(0)", "g(1)")) == []
    assert editor.verdicts[-1] == "unproved"
    assert await editor.prove() == "verified"
    assert "failed" in editor.progress()


@pytest.mark.slow
@pytest.mark.asyncio
async def test_a_stale_proof_is_cancelled(client):
    await (editor := Editor(client)).start()
    await editor.type(hard("assert {};"))

    def stuck():
        return editor.progress().count("proving ring.pvl:8: the assertion in `run`")

    editor.save()
    await editor.until(stuck)
    token = next(iter(client.progress_reports))
    client.window_work_done_progress_cancel(types.WorkDoneProgressCancelParams(token))
    await editor.until(lambda: editor.verdicts == ["proving", "unproved"])
    earlier = stuck()
    editor.save()
    await editor.until(lambda: stuck() > earlier)
    await editor.type("void f() { assert false; }")
    assert editor.progress().count("cancelled") == 2
    assert await editor.prove() == "failed"


def test_the_server_ends_with_its_input():
    done = command("choreo", "lsp", input="Content-Length: 3\r\n\r\n{}}")
    assert done.returncode == 1 and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("use", "declaration", "words"),
    [
        ("[i + 1].|inbox", "own, |inbox", "Owner here: `nodes[i + 1]`"),
        ("nodes[i].|hops < N", "total, |hops;", "int hops\n```\nIn class `Node`. Owner here"),
        ("total = |inbox", "own, |inbox", "int inbox"),
        ("= |value;", "int |value)", "int value"),
        ("|nodes[0]:", "endpoints |nodes", "endpoints nodes[i := 0 .. N] = Node(values[i])"),
        ("nodes[|i + 1]:", "communicate nodes[|i", "int i"),
        ("nodes[|j].hops", "int |j", "int j"),
        ("== |window(values", "int |window", "0 <= hops;\npure int window(seq<int> xs, "),
        ("xs, (|i == 0", "xs, int |i", "int i"),
        ("requires |N >= 2", "int |N", "int N"),
        ("= |Node(values", "  |constructor", "constructor(int value)"),
    ],
)
def test_what_a_name_refers_to(use, declaration, words):
    index, at, target = Index(URI, Text(RING)), place(RING, use), place(RING, declaration)
    mention = index.mention_at((at.line, at.character))
    assert mention.declared.word.at[1:] == (target.line + 1, target.character + 1)
    assert words in describe(mention)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.pvl")), ids=lambda path: path.stem)
def test_each_name_in_the_gallery_leads_to_its_declaration(path):
    index = Index(URI, text := Text(path.read_text()))
    fields = 0
    for name in re.finditer(r"(?<!\.)\.([A-Za-z_]\w*)", text.code):
        if (mention := index.mention_at(text.point_at(name.start(1)))) is not None:
            assert mention.declared.word.text == name[1]
            fields += 1
    assert fields


@pytest.mark.parametrize("step", [211, pytest.param(7, marks=pytest.mark.slow)])
def test_half_typed_text(step):
    document = Document(URI, Text(RING), 1, lambda module: None)
    assert document.index() is not None
    for cut in range(0, len(RING), step):
        for source in (RING[:cut], RING[:cut] + RING[cut + 9 :]):
            document.text = now = Text(source)
            for error in document.errors():
                assert error.code != "internal" and convert.diagnostic(error, URI, now, now)
            index = document.index()
            for symbol in convert.symbols(index.outline, index.text, now):
                assert symbol.range.start <= symbol.selection_range.start < symbol.range.end


def test_a_diagnostic_keeps_every_note_and_its_help():
    notes = (Note("it fails with N = 2", None), Note("sent here", Position(URI, 2, 1)))
    found, text = Diagnostic("assertion", "no", None, notes, "run it"), Text("a\nb")
    message = convert.diagnostic(found, URI, text, text).message
    assert message == "no\nnote: it fails with N = 2\nnote (line 2): sent here\nhelp: run it"


def test_the_extension_highlights_every_keyword():
    folder = ROOT / "editors" / "vscode"
    (entry,) = json.loads((folder / "package.json").read_text())["contributes"]["grammars"]
    rules = json.loads((folder / entry["path"]).read_text())["patterns"]
    grammar = (ROOT / "choreo_dialect" / "frontend" / "grammar.lark").read_text()
    keywords = {word.replace("\\\\", "\\") for word in re.findall(r'"((?:\\\\)?\w+)"', grammar)}
    patterns = [rule["match"] for rule in rules if "match" in rule]
    assert len(keywords) > 50
    assert [word for word in keywords if not any(re.fullmatch(p, word) for p in patterns)] == []
