// Starts `choreo lsp`, and shows the verdict on the current file in the status bar.
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

const ICONS = {
  unproved: "circle-outline",
  proving: "sync~spin",
  verified: "pass",
  failed: "error",
  rejected: "error",
  unknown: "question",
};
const verdicts = new Map();
let client;
let status;

function showVerdict() {
  const document = vscode.window.activeTextEditor?.document;
  if (document?.languageId !== "pvl") {
    status.hide();
    return;
  }
  const verdict = verdicts.get(document.uri.toString()) ?? "unproved";
  status.text = `$(${ICONS[verdict]}) ${verdict}`;
  status.show();
}

function forgetVerdicts() {
  verdicts.clear();
  showVerdict();
}

async function stop() {
  if (client?.isRunning()) await client.stop();
}

async function start() {
  const settings = vscode.workspace.getConfiguration("choreo");
  const server = { command: settings.get("command"), args: ["lsp", ...settings.get("flags")] };
  client = new LanguageClient("choreo", "choreo", server, {
    documentSelector: [{ language: "pvl" }],
  });
  client.onDidChangeState(forgetVerdicts);
  client.onNotification("choreo/verdict", ({ uri, verdict }) => {
    verdicts.set(uri, verdict);
    showVerdict();
  });
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(
      `Cannot run "${server.command} lsp". Install choreo's extra "lsp", or set choreo.command.`,
    );
  }
}

exports.activate = (context) => {
  status = vscode.window.createStatusBarItem(vscode.StatusBarAlignment.Left);
  status.tooltip = "choreo proves this file when you save it";
  context.subscriptions.push(
    status,
    vscode.window.onDidChangeActiveTextEditor(showVerdict),
    vscode.workspace.onDidChangeConfiguration(async (change) => {
      if (change.affectsConfiguration("choreo")) await stop().then(start);
    }),
  );
  return start();
};

exports.deactivate = stop;
