const button = document.getElementById("download");
button.addEventListener("click", async () => {
  const packed = atob(button.dataset.csv);
  const bytes = new Uint8Array(packed.length).map((_, index) => packed.charCodeAt(index));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const file = new Blob([await new Response(stream).arrayBuffer()], { type: "text/csv" });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(file);
  link.download = "memberships.csv";
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
});
