// Without `validatorUrl: null` the viewer may send the document's address to a validator on the internet.
window.SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", deepLinking: true, validatorUrl: null });
