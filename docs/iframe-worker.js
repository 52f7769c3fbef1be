// A page that is opened from disk may not start a Worker, which the theme's search needs. This runs the worker's script
// in a hidden frame instead. Without a file of this name, the theme would fetch one from another site.
window.Worker = class extends EventTarget {
  constructor(url) {
    super();
    const frame = document.body.appendChild(Object.assign(document.createElement("iframe"), { hidden: true }));
    this.scope = frame.contentWindow;
    this.scope.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
    this.loaded = new Promise((onload) => {
      // Indexing takes a moment, so it waits until the reader turns to the search box.
      const script = Object.assign(document.createElement("script"), { src: url, onload });
      const start = () => this.scope.document.head.append(script);
      document.querySelector(".md-search__input").addEventListener("focus", start, { once: true });
    });
  }

  postMessage(data) {
    // In a query, "-" and ":" are operators, but here they belong to names such as --bound. The theme's search reads
    // a query twice, so they are escaped twice.
    if (typeof data.data === "string") data = { ...data, data: data.data.replace(/[-:]/g, "\\\\\\$&") };
    this.loaded.then(() => this.scope.dispatchEvent(new MessageEvent("message", { data })));
  }
};
